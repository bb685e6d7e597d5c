"""Reading a project's sources into its history, and each series back out of it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import pandas as pd

from lagwise.clock.span import Span, seasons
from lagwise.config.project import Config
from lagwise.errors import InputError, describe, some, suggest
from lagwise.ingest import Reading, read_series
from lagwise.ingest.reading import is_literal
from lagwise.ingest.weather.joining import versioned
from lagwise.ingest.weather.stations import located
from lagwise.series import LOAD, LoadSeries
from lagwise.series.network import Network
from lagwise.series.summing import add_up
from lagwise.store import sample
from lagwise.store.history import Added, History, HistoryConflictError
from lagwise.store.revisions import RevisedSeries
from lagwise.store.totals import (
    former_totals,
    known_series,
    network_of,
    remember_network,
    remembered_network,
)
from lagwise.store.weather_feed import Feed
from lagwise.store.workspace import Workspace


@dataclass(frozen=True)
class _Extent:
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
    _extents: dict[str, _Extent] = field(default_factory=dict)
    _unstored: dict[str, LoadSeries] = field(default_factory=dict)

    @property
    def history(self) -> History:
        return History(Workspace.current().project(self.config.name))

    def for_one(self, config: Config) -> Config:
        """Without the lists that would make one series' cost grow with the fleet."""
        if len(self.names) + len(self.others) == 1:
            return config
        data = config.data.model_copy(update={"target": [], "series": [], "stations": {}})
        fleet = config.fleet.model_copy(update={"totals": {}, "retired": []})
        return config.model_copy(update={"data": data, "fleet": fleet})

    def last_load(self, name: str) -> pd.Timestamp:
        extent = self._extents.get(name)
        return extent.last_load if extent else self._stored(name).frame[LOAD].last_valid_index()

    def revised(self, name: str) -> RevisedSeries:
        return RevisedSeries(self.read(name), self.history)

    def read(self, name: str) -> LoadSeries:
        """The series as `_stored` gives it, with its place and the weather fetched there."""
        series = located(self._stored(name), self.config.data)
        return self.feed.join(series) if self.feed else series

    def _stored(self, name: str) -> LoadSeries:
        """The series with the sources' columns, up to where they end, and its stored past."""
        if name in self.failed:
            raise InputError(self.failed[name])
        series = self._unstored.get(name) or self.history.read(name)
        if (extent := self._extents.get(name)) is None:
            return series
        frame = series.frame.loc[: extent.last, list(extent.columns)]
        frame[LOAD] = frame[LOAD].where(frame.index <= extent.last_load)
        labels = {key: label for key, label in series.labels.items() if key in extent.columns}
        vintages = None
        if extent.versioned and series.vintages is not None:
            vintages = series.vintages[["issued", "time", *extent.versioned]]
        return replace(series, frame=frame, labels=labels, vintages=vintages)


OnConflict = Callable[[str], Literal["refuse", "replace", "bypass"]]
"""Given a series' name, what to do if its data does not continue the stored history."""


def ingest(
    config: Config,
    only: Sequence[str] = (),
    *,
    tolerant: bool = False,
    on_conflict: OnConflict = lambda name: "refuse",
    keep: bool = True,
    together: bool = False,
) -> Ingestion:
    """Read the sources, and add each series to the history. It raises only if none is usable.

    If `tolerant`, the stored history stands in for a source or a series that fails.
    `on_conflict` applies where the config leaves the matter open. With `bypass`, the series is
    used as it was read and the history stays as it is. Without `keep`, nothing is written, and
    the series read as if it had been. `together` adds to `only` what totals tie it to.
    """
    found, stood_in = Ingestion(config), "The stored history stood in."
    try:
        found = _take_in(config, on_conflict, keep, tolerant)
    except Exception as error:
        if not tolerant or not found.history.names():
            raise
        found.notes.append(f"{describe(error)} {stood_in}")
        found.network = remembered_network(config)
    retired = found.network.ended(config.fleet.retired)
    found.failed = {name: why for name, why in found.failed.items() if name not in retired}
    names, data = [*found.names, *found.failed], found.config.data
    # In a long table, a series whose load is late may have no row at all.
    absent = not names or data.series_column
    if tolerant and (absent or found.failed):
        stored = found.history.names()
        found.notes += [f"{name}: {why} {stood_in}" for name, why in found.failed.items()]
        found.failed = {name: why for name, why in found.failed.items() if name not in stored}
        former = former_totals(config.name)
        measured = (name for name in stored if name not in former)
        names += [name for name in measured if absent and name in (data.series or [name])]
        names += [name for name in found.network.members if name in stored]
    for name in only:
        if name in retired:
            raise InputError(f"{name!r} is retired. Take it out of fleet.retired first.")
        if name not in names:
            raise InputError(f"There is no series {name!r}. {suggest(name, names)}")
    active = dict.fromkeys(name for name in names if name not in retired)
    if not active:
        raise InputError("Every series is in fleet.retired, so there is nothing to do.")
    wanted = found.network.tied_to(only) if together else only
    found.names = [name for name in dict.fromkeys(wanted or active) if name in active]
    found.others = sorted(active.keys() - found.names)
    found.feed = Feed.updated(found.config, _readable(found), tolerant=tolerant, keep=keep)
    if feed := found.feed:
        terms = feed.provider.terms if feed.fetched_history else None
        found.notes += [*feed.notes, *([terms] if terms else [])]
    return found


def _readable(found: Ingestion) -> Iterator[LoadSeries]:
    for name in found.names:
        with suppress(InputError):  # It fails alone, when its turn comes.
            yield found._stored(name)


def clock_of(config: Config) -> tuple[Span, str]:
    """The step and zone of a project's series. Its sources are read only if nothing is stored."""
    history = Ingestion(config).history
    series = history.read((history.names() or _take_in(config, lambda name: "refuse").names)[0])
    return series.step, series.timezone


def read_sources(config: Config) -> Reading:
    """Read a project's sources. A history goes on being read by the rules that began it."""
    data = (sample.renewed(config) if sample.is_sample(config) else config).data
    open_to_guesses = data.literal is None and data.readings is None and not is_literal(data)
    begun: set[str] = set()
    if open_to_guesses and data.on_conflict != "replace":
        with suppress(InputError):  # Damage is reported when the series is stored.
            begun = Ingestion(config).history.literal_names()
    # The column that was guessed then, such as gas, may be one that is no longer guessed.
    for target in ([data.target] if data.target else [[], sorted(begun)]) if begun else ():
        with suppress(InputError):
            reading = read_series(data.model_copy(update={"literal": True, "target": target}))
            if any(series.name in begun for series in reading.series):
                return reading
    return read_series(data)


def _take_in(
    config: Config, on_conflict: OnConflict, keep: bool = True, tolerant: bool = False
) -> Ingestion:
    try:
        reading = read_sources(config)
    except InputError as error:
        raise InputError(str(error)) from None  # The errors behind it may quote a URL in full.
    # Leave to replace a history is for this run, and is not to be remembered.
    data = reading.config.model_copy(update={"on_conflict": "refuse"})
    found = Ingestion(config.model_copy(update={"data": data}), failed=dict(reading.failed))
    found.notes += [sample.NOTE] * sample.is_sample(config) + list(reading.warnings)
    if unused := {kind: names[0] for kind, names in reading.unused_weather.items()}:
        flags = " ".join(f"--{kind} {name!r}" for kind, name in unused.items())
        state = "is not used. To use it" if len(unused) == 1 else "are not used. To use them"
        found.notes.append(f"{some([*unused.values()])} {state}, add {flags}.")
    _find_network(found, [*(one.name for one in reading.series), *reading.failed], tolerant)
    while reading.series:
        series = reading.series.pop(0)
        if series.name in found.network.members:
            continue
        try:
            _refuse_constant(series)
            _store(series, found, config, on_conflict, keep)
            found.names.append(series.name)
        except InputError as error:
            found.failed[series.name] = str(error)
    if not found.names:
        raise InputError(next(iter(found.failed.values())))
    if found.network.members:
        _add_totals(found, keep)
    return found


def _find_network(found: Ingestion, read: list[str], tolerant: bool) -> None:
    """Before anything is stored, so that a mistake in it changes nothing."""
    config, fleet = found.config, found.config.fleet
    if not (fleet.totals or fleet.retired):
        return
    known = known_series(config.name, read)
    try:
        found.network = network_of(config, known)
    except InputError as error:
        if not tolerant:
            raise
        found.notes.append(f"{error} The totals stay as they last were.")
        found.network = remembered_network(config)
    totals = found.network.members
    if measured := [name for name in read if name in totals]:
        found.notes.append(
            f"A total is its members' sum, so the readings of {some(measured)} are not used."
        )
    found.failed = {name: why for name, why in found.failed.items() if name not in totals}
    if strangers := [name for name in fleet.retired if name not in [*known, *totals]]:
        found.notes.append(f"fleet.retired names series that do not exist: {some(strangers)}.")


def _add_totals(found: Ingestion, keep: bool) -> None:
    """Each total gets a history like any series', and is revised when a member's is."""
    config, network = found.config, found.network

    def read(name: str) -> LoadSeries:
        return found.history.read(name) if name in found.failed else found._stored(name)

    ends = {name: extent.last_load for name, extent in found._extents.items()}
    ends |= {name: one.frame[LOAD].last_valid_index() for name, one in found._unstored.items()}
    sums, parts = add_up(network, read, ends, config.fleet.retired)
    found.network = replace(network, parts=parts)
    # A backtest on other data must leave the totals' history alone, as it does the members'.
    bypassed = found._unstored.keys() - found._extents.keys()
    revising = config.model_copy(
        update={"data": config.data.model_copy(update={"on_conflict": "revise"})}
    )
    for name, total in sums.items():
        try:
            if bypassed.isdisjoint(network.leaves[name]):
                _store(total.series(), found, revising, lambda _: "replace", keep)
            else:
                found._unstored[name] = total.series()
            found.names.append(name)
        except InputError as error:
            found.failed[name] = str(error)
    if keep and not bypassed:
        remember_network(config.name, found.network)


def _refuse_constant(series: LoadSeries) -> None:
    """Before it is stored, where it would pass for a revision of good values."""
    load = series.frame[LOAD].dropna()
    if len(load) > seasons(series.step)[-1] and load.min() == load.max():
        raise InputError(
            f"{series.name}: the load is constant ({load.iloc[0]:g}), so there is nothing to "
            "learn. Check that --target names the load column."
        )


def _store(
    series: LoadSeries, found: Ingestion, config: Config, on_conflict: OnConflict, keep: bool
) -> None:
    name, history = series.name, found.history
    try:
        if keep:
            added = history.add(series, on_conflict=config.data.on_conflict)
        else:
            found._unstored[name], added = history.preview(series, config.data.on_conflict)
    except HistoryConflictError:
        choice = on_conflict(name)
        if choice == "refuse":
            raise
        other = f"The project {config.name!r} holds other data under the name {name!r}"
        if choice == "bypass" or not keep:
            found.notes.append(f"{other}. It stays as it is, and this run uses the files alone.")
            found._unstored[name] = series
            return
        added = history.add(series, on_conflict="replace")
        found.notes.append(f"{other}. It has no model, and is set aside in {history.folder}.")
    found.added[name] = added
    frame = series.frame
    found._extents[name] = _Extent(
        tuple(frame), frame[LOAD].last_valid_index(), frame.index[-1], tuple(versioned(series))
    )
