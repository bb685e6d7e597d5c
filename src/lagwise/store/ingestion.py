"""What an ingest found, and each series back out of the history."""

from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.ingest.weather.stations import located, own_places
from lagwise.series import LOAD, LoadSeries
from lagwise.series.network import Network
from lagwise.store.history import Added, History
from lagwise.store.revisions import RevisedSeries
from lagwise.store.weather_feed import Feed
from lagwise.store.workspace import Workspace


@dataclass(frozen=True)
class Extent:
    """What the sources held of one series."""

    columns: tuple[str, ...]
    last_load: pd.Timestamp
    last: pd.Timestamp
    versioned: tuple[str, ...]


@dataclass(eq=False)
class Ingestion:
    """What an ingest found. It holds no series that the history holds."""

    config: Config
    """With the reader's guesses written down."""
    names: list[str] = field(default_factory=list)
    """The series to work on, those that failed included."""
    others: list[str] = field(default_factory=list)
    """The project's series that were not asked for."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why a series cannot be read."""
    added: dict[str, Added] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    feed: Feed | None = None
    network: Network = field(default_factory=Network)
    extents: dict[str, Extent] = field(default_factory=dict)
    unstored: dict[str, LoadSeries] = field(default_factory=dict)

    @property
    def history(self) -> History:
        return History(Workspace.current().project(self.config.name))

    def for_one(self, config: Config) -> Config:
        return config if len(self.names) + len(self.others) == 1 else without_lists(config)

    def of(self, name: str) -> "Ingestion":
        """Enough to `read` one series, and little enough for another process on this machine."""
        config = without_lists(self.config).for_workers()
        data = config.data.model_copy(update={"location": own_places(name, self.config.data)})
        own = Ingestion(config.model_copy(update={"data": data}), [name])
        if self.feed or name in self.unstored or name in self.failed:
            try:
                own.unstored[name] = self.read(name)
            except InputError as error:
                own.failed[name] = str(error)
        elif name in self.extents:
            own.extents[name] = self.extents[name]
        return own

    def last_load(self, name: str) -> pd.Timestamp:
        extent = self.extents.get(name)
        return extent.last_load if extent else self.stored(name).frame[LOAD].last_valid_index()

    def revised(self, name: str) -> RevisedSeries:
        return RevisedSeries(self.read(name), self.history)

    def read(self, name: str) -> LoadSeries:
        """The series as `stored` gives it, with its place and the weather fetched there."""
        series = located(self.stored(name), self.config.data)
        return self.feed.join(series) if self.feed else series

    def stored(self, name: str) -> LoadSeries:
        """The series with the sources' columns, up to where they end, and its stored past."""
        if name in self.failed:
            raise InputError(self.failed[name])
        series = self.unstored.get(name) or self.history.read(name)
        if (extent := self.extents.get(name)) is None:
            return series
        frame = series.frame.loc[: extent.last, list(extent.columns)]
        frame[LOAD] = frame[LOAD].where(frame.index <= extent.last_load)
        labels = {key: label for key, label in series.labels.items() if key in extent.columns}
        vintages = None
        if extent.versioned and series.vintages is not None:
            vintages = series.vintages[["issued", "time", *extent.versioned]]
        return replace(series, frame=frame, labels=labels, vintages=vintages)


def without_lists(config: Config) -> Config:
    """Without those that would make one series' cost grow with the fleet."""
    data = config.data.model_copy(update={"target": [], "series": [], "stations": {}})
    fleet = config.fleet.model_copy(update={"totals": {}, "retired": []})
    return config.model_copy(update={"data": data, "fleet": fleet})
