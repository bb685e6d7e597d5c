"""What an ingest found, and reading its series back from the history."""

from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.ingest.weather.joining import located, own_places
from lagwise.series import LOAD, LoadSeries
from lagwise.series.hierarchy import Hierarchy
from lagwise.store.history import Added, History, RevisedSeries
from lagwise.store.weather_feed import Feed


@dataclass(eq=False)
class Ingestion:
    """What an ingest found. It holds no series that the history holds."""

    config: Config
    """With the reader's guesses written down."""
    history: History
    names: list[str] = field(default_factory=list)
    """The series to work on, those that failed included."""
    others: list[str] = field(default_factory=list)
    """The project's series that were not asked for."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why a series cannot be read."""
    added: dict[str, Added] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    feed: Feed | None = None
    hierarchy: Hierarchy = field(default_factory=Hierarchy)
    trimmed: bool = False
    """A series ends where its sources do, even if its history goes further."""
    carried: LoadSeries | None = None
    """The one series, for a process that could not put it together."""

    def for_one(self, config: Config) -> Config:
        """`config` as one series of this ingest needs it."""
        return config if len(self.names) + len(self.others) == 1 else without_lists(config)

    def of(self, name: str) -> "Ingestion":
        """A copy that is enough to `read` one series, and small enough for another process."""
        config = without_lists(self.config).for_workers()
        data = config.data.model_copy(update={"location": own_places(name, self.config.data)})
        own = Ingestion(config.model_copy(update={"data": data}), self.history, [name])
        if self.feed or self.history.draft or name in self.failed:
            try:
                own.carried = self.read(name)
            except InputError as error:
                own.failed[name] = str(error)
        elif name in self.added:
            own.added[name], own.trimmed = self.added[name], self.trimmed
        return own

    def last_load(self, name: str) -> pd.Timestamp:
        if name in self.added and not self.trimmed:
            return self.added[name].last_load
        return self.stored(name).last_load

    def revised(self, name: str) -> RevisedSeries:
        """The series with its log, to be read as it stood at any time."""
        return RevisedSeries(self.read(name), self.history.log(name))

    def read(self, name: str) -> LoadSeries:
        """The series as `stored` gives it, with its place and the weather fetched there."""
        series = located(self.stored(name), self.config.data)
        return self.feed.join(series) if self.feed else series

    def stored(self, name: str) -> LoadSeries:
        """The series' history, with the sources' columns and no older weather ahead than theirs."""
        if name in self.failed:
            raise InputError(self.failed[name])
        older = self.config.data.weather_years and name not in self.hierarchy.members
        series = self.carried or (
            self.history.log(name).with_older_weather() if older else self.history.read(name)
        )
        if name not in self.added:
            return series
        extent = self.added[name].extent
        frame = series.frame.reindex(columns=extent.columns)
        if self.trimmed or extent.last_load >= series.last_load:
            frame = frame.loc[: extent.last]
            frame[LOAD] = frame[LOAD].where(frame.index <= extent.last_load)
        labels = {key: label for key, label in series.labels.items() if key in extent.columns}
        vintages = None
        if extent.versioned and series.vintages is not None:
            vintages = series.vintages.reindex(columns=["issued", "time", *extent.versioned])
        return replace(series, frame=frame, labels=labels, vintages=vintages)


def without_lists(config: Config) -> Config:
    """`config` without the lists that would make one series' cost grow with the fleet."""
    data = config.data.model_copy(update={"target": [], "series": [], "stations": {}})
    fleet = config.fleet.model_copy(update={"totals": {}, "retired": []})
    return config.model_copy(update={"data": data, "fleet": fleet})
