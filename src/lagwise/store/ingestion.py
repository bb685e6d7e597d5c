"""What an ingest found: writing its series to the history, and getting them back."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.clock.grid import grid, seasons
from lagwise.config.project import Config
from lagwise.errors import InputError, counted, some
from lagwise.ingest.partitions import WorkerPool
from lagwise.ingest.reading import Reading, SeriesFile
from lagwise.ingest.weather.joining import located, own_places, versioned
from lagwise.series import LOAD, LoadSeries
from lagwise.series.hierarchy import Hierarchy, add_up
from lagwise.store.history import (
    Added,
    History,
    HistoryConflictError,
    Origin,
    RevisedSeries,
    find_conflict,
    mostly_differ,
)
from lagwise.store.weather_feed import Feed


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
    history: History
    names: list[str] = field(default_factory=list)
    """The series to work on, those that failed included."""
    others: list[str] = field(default_factory=list)
    """The project's series that were not asked for."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why a series cannot be read."""
    conflicts: list[str] = field(default_factory=list)
    """Those of them that do not continue their history."""
    added: dict[str, Added] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    feed: Feed | None = None
    hierarchy: Hierarchy = field(default_factory=Hierarchy)
    extents: dict[str, Extent] = field(default_factory=dict)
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
        elif name in self.extents:
            own.extents[name], own.trimmed = self.extents[name], self.trimmed
        return own

    def last_load(self, name: str) -> pd.Timestamp:
        if name in self.added and not self.trimmed:
            return self.added[name].last_load
        return self.stored(name).frame[LOAD].last_valid_index()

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
        if (extent := self.extents.get(name)) is None:
            return series
        frame = series.frame.reindex(columns=list(extent.columns))
        if self.trimmed or extent.last_load >= frame[LOAD].last_valid_index():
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


@dataclass(frozen=True, eq=False)
class HistoryWriter:
    """Writes one ingest's series, and then their totals. The caller holds the history's lock."""

    found: Ingestion
    """It gets each series' entry."""
    origin: Origin
    names: Mapping[str, str]
    """The name of each series that was read, in the history. Any other is left out."""

    def store(self, reading: Reading, pool: WorkerPool) -> None:
        found, series = self.found, list(reading.series)
        shared = {name for name, count in Counter(self.names.values()).items() if count > 1}
        if reading.on_disk:
            jobs = [partial(self._of(one, shared)._store_batch, one) for one in reading.on_disk]
            for part in pool.spread(jobs, "batches stored"):
                found.added |= part.added
                found.extents |= part.extents
                found.failed |= part.failed
                found.conflicts += part.conflicts
                found.notes += part.notes
            # The parts of a renamed series may lie in different batches.
            apart = (one for one in reading.on_disk if shared & {*map(self.names.get, one.names)})
            series = [s for one in apart for s in one.series() if self.names.get(s.name) in shared]
        self._store_each(series)
        found.failed = {name: why for name, why in found.failed.items() if name not in found.added}
        found.names = [name for name in dict.fromkeys(self.names.values()) if name in found.added]
        if not found.names:
            raise InputError(next(iter(found.failed.values()), "Every series is a total's name."))
        if found.hierarchy.members:
            self._add_totals()

    def rehearse(self, reading: Reading, pool: WorkerPool) -> None:
        """Raise if any series would be refused. A file that is wrong for one is so for all."""
        draft = Ingestion(self.found.config, self.found.history.drafted())
        replace(self, found=draft).store(reading, pool)
        if conflicts := draft.conflicts:
            more = f" Likewise for {some(conflicts[1:], 3)}." * (len(conflicts) > 1)
            raise InputError(draft.failed[conflicts[0]] + more)

    def _of(self, batch: SeriesFile, shared: set[str]) -> "HistoryWriter":
        """A writer for the series of `batch` alone, to go to another process."""
        names = {n: self.names[n] for n in batch.names if n in self.names}
        part = Ingestion(without_lists(self.found.config).for_workers(), self.found.history)
        return HistoryWriter(
            part, self.origin, {n: to for n, to in names.items() if to not in shared}
        )

    def _store_batch(self, batch: SeriesFile) -> Ingestion:
        self._store_each(batch.series())
        return self.found

    def _store_each(self, series: list[LoadSeries]) -> None:
        parts: dict[str, list[LoadSeries]] = defaultdict(list)
        while series:
            if name := self.names.get((one := series.pop(0)).name):
                parts[name].append(one)
        for name in list(parts):
            try:
                one = self._measured(_as_one(name, parts.pop(name)))
                _refuse_constant(one)
                self._add(one, self.origin)
            except InputError as error:
                self.found.failed[name] = str(error)
                self.found.conflicts += [name] * isinstance(error, HistoryConflictError)

    def _measured(self, series: LoadSeries) -> LoadSeries:
        """`series` without load that is dated in the future."""
        load = series.frame[LOAD]
        if not (ahead := int(load[load.index > self.origin.arrived].count())):
            return series
        if ahead == load.count():
            raise InputError(f"{series.name}: all of the load lies in the future. Check the dates.")
        self.found.notes.append(
            f"{series.name}: left out {counted(ahead, 'value')} of load that lie in the future."
        )
        frame = series.frame.assign(**{LOAD: load.where(load.index <= self.origin.arrived)})
        return replace(series, frame=frame.loc[: frame.last_valid_index()])

    def _add(self, series: LoadSeries, origin: Origin) -> None:
        frame, found = series.frame, self.found
        found.added[series.name] = found.history.add(series, origin)
        found.extents[series.name] = Extent(
            tuple(frame), frame[LOAD].last_valid_index(), frame.index[-1], tuple(versioned(series))
        )

    def _add_totals(self) -> None:
        """Store each total in a history of its own, which is revised when a member's is."""
        found, whole = self.found, replace(self.found, trimmed=False, failed={})
        ends = {name: one.last_load for name, one in found.added.items()}
        read_until = max(extent.last_load for extent in found.extents.values())
        sums, parts = add_up(found.hierarchy, whole.stored, ends, found.config.fleet.retired)
        found.hierarchy = replace(found.hierarchy, parts=parts)
        for name, total in sums.items():
            try:
                self._add(total.series(), replace(self.origin, summed=True))
            except InputError as error:
                found.failed[name] = str(error)
                continue
            own = found.extents[name]
            found.extents[name] = replace(own, last_load=min(own.last_load, read_until))
            found.names.append(name)


def _as_one(name: str, parts: list[LoadSeries]) -> LoadSeries:
    """One series from those that the sources have under its former names and its present one."""
    series, *others = sorted(parts, key=lambda one: one.frame[LOAD].last_valid_index())
    for later in others:
        conflict = find_conflict(series, later)
        if (conflict and not conflict.mergeable) or mostly_differ(series, later):
            raise InputError(
                f"fleet.renamed: the sources have {series.name!r} and {later.name!r} as two "
                "series, with other load or other intervals. They cannot be one."
            )
        frame = later.frame.combine_first(series.frame)
        times = grid(frame.index[0], frame.index[-1], later.step, later.timezone)
        versions = [one.vintages for one in (series, later) if one.vintages is not None]
        series = replace(
            later,
            frame=frame.reindex(times, columns=list(dict.fromkeys([*later.frame, *series.frame]))),
            vintages=pd.concat(versions, ignore_index=True) if versions else None,
        )
    return replace(series, name=name)


def _refuse_constant(series: LoadSeries) -> None:
    """Refuse constant load before it is stored, where it would pass for a revision."""
    load = series.frame[LOAD].dropna()
    if len(load) > seasons(series.step)[-1] and load.min() == load.max():
        raise InputError(
            f"{series.name}: the load is constant ({load.iloc[0]:g}), so there is nothing to "
            "learn. Check that --target names the load column."
        )
