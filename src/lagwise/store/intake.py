"""Reading a project's sources into its history, and settling which series a job works on."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cache

from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.errors import InputError, describe, some, suggest
from lagwise.ingest.reading import Reading, is_literal, read_with
from lagwise.ingest.shelf import Crew, Spread
from lagwise.series import LoadSeries
from lagwise.store import sample
from lagwise.store.ingestion import Ingestion
from lagwise.store.scratch import scratch
from lagwise.store.storing import OnConflict, store_all
from lagwise.store.totals import (
    former_totals,
    known_series,
    network_of,
    remembered_network,
)
from lagwise.store.weather_feed import Feed


def ingest(
    config: Config,
    only: Sequence[str] = (),
    *,
    tolerant: bool = False,
    on_conflict: OnConflict = lambda name: "refuse",
    keep: bool = True,
    together: bool = False,
    spread: Spread | None = None,
) -> Ingestion:
    """Read the sources, and add each series to the history. It raises only if none is usable.

    If `tolerant`, the stored history stands in for a source or a series that fails.
    `on_conflict` applies where the config leaves the matter open. With `bypass`, the series is
    used as it was read and the history stays as it is. Without `keep`, nothing is written, and
    the series read as if it had been. `together` adds to `only` what totals tie it to.
    `spread` gives a fleet more processes.
    """
    found, stood_in = Ingestion(config), "The stored history stood in."
    try:
        with ExitStack() as stack:
            folder = cache(lambda: stack.enter_context(scratch()))
            crew = Crew(spread, folder) if spread and keep else None
            found = _take_in(config, on_conflict, keep, tolerant, crew)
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
            yield found.stored(name)


def clock_of(config: Config) -> tuple[Span, str]:
    """The step and zone of a project's series. Its sources are read only if nothing is stored."""
    history = Ingestion(config).history
    series = history.read((history.names() or _take_in(config, lambda name: "refuse").names)[0])
    return series.step, series.timezone


def read_sources(config: Config, crew: Crew | None = None) -> Reading:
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
            reading = read_with(crew, data.model_copy(update={"literal": True, "target": target}))
            if begun.intersection(reading.names):
                return reading
    return read_with(crew, data)


def _take_in(
    config: Config,
    on_conflict: OnConflict,
    keep: bool = True,
    tolerant: bool = False,
    crew: Crew | None = None,
) -> Ingestion:
    try:
        reading = read_sources(config, crew)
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
    _find_network(found, [*reading.names, *reading.failed], tolerant)
    store_all(reading, found, config, on_conflict, keep, crew)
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
