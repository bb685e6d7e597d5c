"""Reading a project's sources into its history, and settling which series a job works on."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Literal

import pandas as pd

from lagwise.clock.grid import Span, grid
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, counted, describe, some, suggest
from lagwise.ingest.partitions import WorkerPool
from lagwise.ingest.reading import Reading, SeriesFile, read_with
from lagwise.ingest.tables.table import matches
from lagwise.ingest.words import spelling_of
from lagwise.parallel import cores
from lagwise.series import LoadSeries
from lagwise.series.hierarchy import add_up
from lagwise.store import sample
from lagwise.store.history import Added, History, HistoryConflictError, Origin, check_one_series
from lagwise.store.history_log import IngestSummary
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import scratch
from lagwise.store.names import Names
from lagwise.store.projects import remembered
from lagwise.store.sources import Source
from lagwise.store.totals import (
    former_totals,
    hierarchy_of,
    known_series,
    remember_hierarchy,
    remembered_hierarchy,
)
from lagwise.store.weather_feed import Feed
from lagwise.store.workspace import Workspace

Purpose = Literal["operate", "dry run", "train", "study"]
"""A dry run and a study write to a draft of the history. A training and a study end where the
sources do. A study of data that does not continue the history has that data alone."""
_STOOD_IN = "The stored history stood in."


def ingest(
    config: Config,
    only: Sequence[str] = (),
    purpose: Purpose = "operate",
    *,
    one_off: bool = False,
    tolerant: bool = False,
    together: bool = False,
) -> Ingestion:
    """Read the sources, and add each series to the history. It raises only if none is usable.

    `one_off` data was named for this run, and not by the project's config. If `tolerant`, the
    stored history stands in for a source or a series that fails. `together` adds to `only` what
    totals tie it to.
    """
    history = History.of(config.name)
    if purpose in ("dry run", "study"):
        history = history.drafted()
    try:
        found = _take_in(config, history, purpose, one_off, tolerant)
    except Exception as error:
        if not tolerant or not history.names():
            raise
        found = Ingestion(config, history, hierarchy=remembered_hierarchy(config))
        found.notes.append(f"{describe(error)} {_STOOD_IN}")
    found.trimmed = purpose in ("train", "study")
    active = _active(found, only, tolerant)
    wanted = found.hierarchy.tied_to(only) if together else only
    found.names = [name for name in dict.fromkeys(wanted or active) if name in active]
    found.others = sorted(active.keys() - found.names)
    keep = purpose != "dry run"
    found.feed = Feed.updated(found.config, _readable(found), tolerant=tolerant, keep=keep)
    if feed := found.feed:
        terms = feed.provider.terms if feed.fetched_history else None
        found.notes += [*feed.notes, *([terms] if terms else [])]
    return found


def clock_of(config: Config) -> tuple[Span, str]:
    """The step and zone of a project's series. Its sources are read only if nothing is stored."""
    stored = next(History.of(config.name).logs(), None) or read_sources(config).series[0]
    return stored.step, stored.timezone


def read_sources(config: Config, pool: WorkerPool | None = None) -> Reading:
    """Read a project's sources. The demo's file is first brought up to date."""
    return read_with(pool, (sample.renewed(config) if sample.is_sample(config) else config).reading)


def _active(found: Ingestion, only: Sequence[str], tolerant: bool) -> dict[str, None]:
    """The series that the project forecasts, among which those of `only` must be."""
    config, retired = found.config, found.hierarchy.ended(found.config.fleet.retired)
    found.failed = {name: why for name, why in found.failed.items() if name not in retired}
    names = [*found.added, *found.failed]
    # In a long table, a series whose load is late may have no row at all.
    absent = not names or config.data.series_column
    if tolerant and (absent or found.failed):
        stored = found.history.names()
        found.notes += [f"{name}: {why} {_STOOD_IN}" for name, why in found.failed.items()]
        found.failed = {name: why for name, why in found.failed.items() if name not in stored}
        other = {*former_totals(config.name), *Names.of(config).left}
        names += [name for name in _chosen(config, stored) if absent and name not in other]
        names += [name for name in found.hierarchy.members if name in stored]
    for name in only:
        if name in retired:
            raise InputError(f"{name!r} is retired. Take it out of fleet.retired first.")
        if name not in names:
            raise InputError(f"There is no series {name!r}. {suggest(name, names)}")
    if not (active := dict.fromkeys(name for name in names if name not in retired)):
        raise InputError("Every series is in fleet.retired, so there is nothing to do.")
    return active


def _chosen(config: Config, stored: list[str]) -> list[str]:
    """The `stored` series that `data.series` does not leave out."""
    wanted = map(Names.of(config).present, config.data.series)
    own = (each for one in wanted for each in matches(one, stored, partly=False))
    return list(dict.fromkeys(own)) if config.data.series else stored


def _readable(found: Ingestion) -> Iterator[LoadSeries]:
    for name in found.names:
        with suppress(InputError):  # It fails alone, when its turn comes.
            yield found.stored(name)


def _take_in(
    config: Config, history: History, purpose: Purpose, one_off: bool, tolerant: bool
) -> Ingestion:
    with ExitStack() as stack:
        folder = cache(lambda: stack.enter_context(scratch()))
        pool = WorkerPool(cores(config.fleet.workers), folder)
        try:
            reading = read_sources(config, pool)
        except InputError as error:
            raise InputError(str(error)) from None  # The errors behind it may quote a URL in full.
        # Leave to replace a history is for this run, and is not to be remembered.
        data = reading.config.model_copy(update={"on_conflict": "refuse"})
        found = Ingestion(config.model_copy(update={"data": data}), history)
        found.notes += [sample.NOTE] * sample.is_sample(config) + [*_reading_notes(reading)]

        project = Workspace.current().project(config.name)
        last, rule = remembered(config.name), config.data.on_conflict
        stack.enter_context(history.locked())
        present, names = _identify(found, [*reading.names, *reading.failed], Names.read(project))
        if not history.draft:
            names.write(project)
        _find_hierarchy(found, list(present.values()), tolerant)
        origin = Origin(
            Source.of(data, reading.conclusions.get("utility", "")),
            trained_on=Source.of(last.data) if last else None,
            standing=not one_off,
            on_conflict="bypass" if purpose == "study" and rule == "refuse" else rule,
        )
        totals, before = found.hierarchy.members, {*history.names()}
        measured = {name: to for name, to in present.items() if to not in totals}
        trusted = purpose == "study" or origin.source.within(origin.trained_on)
        if before and len(measured) > 1 and not trusted:
            _refuse_conflicts(_store(history.drafted(), origin, measured, reading, pool))
        outcomes = _store(history, origin, measured, reading, pool)
        found.added = {name: one for name, one in outcomes.items() if isinstance(one, Added)}
        found.failed = {n: one.message for n, one in outcomes.items() if isinstance(one, Failure)}
        if not found.added:
            raise InputError(next(iter(found.failed.values()), "Every series is a total's name."))
        if totals:
            _store_totals(found, replace(origin, summed=True))

        absent = before - {*present.values(), *former_totals(config.name), *totals}
        if not history.draft:
            kept = _chosen(config, [*absent]) if data.series_column else []
            left = absent & {*names.left} if one_off else absent - {*kept}
            replace(names, left=sorted(left)).write(project)
            remember_hierarchy(config.name, found.hierarchy, found.added.keys() - totals.keys())
    absent -= {*names.left, *config.fleet.retired}
    found.notes += [*_change_notes(found), *_name_notes(found, before, absent)]
    return found


def _identify(found: Ingestion, read: Sequence[str], former: Names) -> tuple[dict[str, str], Names]:
    """The name that each of `read` has in the history, and the project's with any new twins.

    Histories that turn out to be one series' are joined. The caller holds the lock.
    """
    history, fleet = found.history, found.config.fleet
    stored, names = history.names(), former.after(fleet.renamed)
    totals = list(fleet.totals) if isinstance(fleet.totals, dict) else []
    alike: dict[str, list[str]] = defaultdict(list)
    for name in dict.fromkeys([*stored, *totals, *names.renamed, *names.renamed.values()]):
        alike[spelling_of(name)].append(name)

    # A source that has two spellings for the same time has two series, and is read as that.
    taken, present, twins = {*read}, dict[str, str](), dict[str, str]()
    for name in read:
        known = alike[spelling_of(name)]
        own = name if name in known else next((n for n in known if n not in taken), name)
        taken.add(own)
        present[name] = names.present(own)
    for name in dict.fromkeys(present.values()):
        others = {*alike[spelling_of(name)]} & {*stored} - taken - {name, *names.renamed}
        twins |= dict.fromkeys(sorted(others), name)

    for old, new in (twins | names.renamed).items():
        if old not in stored:
            continue
        # Two spellings with different load are two series, which is no mistake.
        with suppress(*(InputError,) * (old in twins)):
            count, names = history.rename(old, new), names.after({old: new})
            differ = f" Their histories differed in {counted(count, 'value')}; the later stand."
            found.notes.append(f"{old!r} goes on as {new!r}.{differ if count else ''}")
    known = [*stored, *read, *fleet.renamed.values(), *former.renamed]
    if strangers := [old for old in fleet.renamed if old not in known]:
        found.notes.append(f"fleet.renamed names series that do not exist: {some(strangers)}.")
    kept = {old: new for old, new in names.renamed.items() if old not in strangers}
    return present, replace(names, renamed=kept)


def _find_hierarchy(found: Ingestion, read: list[str], tolerant: bool) -> None:
    """Resolve the totals before anything is stored, so that a mistake in them changes nothing."""
    if not (config := found.config).fleet.totals:
        return
    known = known_series(config.name, read, found.history)
    try:
        found.hierarchy = hierarchy_of(config, known)
    except InputError as error:
        if not tolerant:
            raise
        found.notes.append(f"{error} The totals stay as they last were.")
        found.hierarchy = remembered_hierarchy(config)
    if measured := [name for name in read if name in found.hierarchy.members]:
        found.notes.append(
            f"A total is its members' sum, so the readings of {some(measured)} are not used."
        )


def _store(
    history: History, origin: Origin, names: Mapping[str, str], reading: Reading, pool: WorkerPool
) -> dict[str, Added | Failure]:
    """Enter what was read in the history, under its `names` there. Any other series is left out."""
    shared = {name for name, count in Counter(names.values()).items() if count > 1}
    # The parts of a renamed series may lie in different batches, which then go together.
    tied = [one for one in reading.on_disk if shared & {*map(names.get, one.names)}]
    enter = partial(_enter, history, origin, names)
    jobs = [partial(enter, [one]) for one in reading.on_disk if one not in tied]
    outcomes: dict[str, Added | Failure] = {
        names[name]: Failure(why) for name, why in reading.failed.items() if name in names
    }
    for part in (*pool.spread(jobs, "batches stored"), enter(tied, *reading.series)):
        outcomes |= part
    return {name: outcomes[name] for name in names.values()}


def _enter(
    history: History,
    origin: Origin,
    names: Mapping[str, str],
    batches: list[SeriesFile],
    *series: LoadSeries,
) -> dict[str, Added | Failure]:
    parts: dict[str, list[LoadSeries]] = defaultdict(list)
    for one in chain(series, *(batch.series() for batch in batches)):
        if one.name in names:
            parts[names[one.name]].append(one)
    outcomes: dict[str, Added | Failure] = {}
    for name, own in parts.items():
        try:
            outcomes[name] = history.add(replace(_as_one(own), name=name), origin)
        except InputError as error:
            outcomes[name] = Failure.of(error)
    return outcomes


def _as_one(parts: list[LoadSeries]) -> LoadSeries:
    """One series from those that the sources have under its former names and its present one."""
    series, *others = sorted(parts, key=lambda one: one.last_load)
    for later in others:
        check_one_series(later, series)
        frame = later.frame.combine_first(series.frame)
        times = grid(frame.index[0], frame.index[-1], later.step, later.timezone)
        versions = [one.vintages for one in (series, later) if one.vintages is not None]
        series = replace(
            later,
            frame=frame.reindex(times, columns=list(dict.fromkeys([*later.frame, *series.frame]))),
            vintages=pd.concat(versions, ignore_index=True) if versions else None,
        )
    return series


def _refuse_conflicts(rehearsed: Mapping[str, Added | Failure]) -> None:
    """Raise if any series would be refused. A file that is wrong for one is so for all."""
    failures = {name: one for name, one in rehearsed.items() if isinstance(one, Failure)}
    if conflicts := [name for name, one in failures.items() if one.kind is HistoryConflictError]:
        more = f" Likewise for {some(conflicts[1:], 3)}." * (len(conflicts) > 1)
        raise InputError(failures[conflicts[0]].message + more)


def _store_totals(found: Ingestion, origin: Origin) -> None:
    """Store each total in a history of its own, which is revised when a member's is."""
    end = max(one.last_load for one in found.added.values())
    read_until = max(one.extent.last_load for one in found.added.values())
    read = replace(found, failed={}).stored
    sums, parts = add_up(found.hierarchy, read, end, found.config.fleet.retired)
    found.hierarchy = replace(found.hierarchy, parts=parts)
    for name, total in sums.items():
        try:
            added = found.history.add(total.series(), origin)
            extent = added.extent._replace(last_load=min(added.extent.last_load, read_until))
            found.added[name] = replace(added, extent=extent)
        except InputError as error:
            found.failed[name] = str(error)


def _reading_notes(reading: Reading) -> Iterator[str]:
    yield from reading.warnings
    if unused := {kind: names[0] for kind, names in reading.unused_weather.items()}:
        flags = " ".join(f"--{kind} {name!r}" for kind, name in unused.items())
        state = "is not used. To use it" if len(unused) == 1 else "are not used. To use them"
        yield f"{some([*unused.values()])} {state}, add {flags}."


def _change_notes(found: Ingestion) -> Iterator[str]:
    """What the ingest did beyond adding load."""
    added = {n: one for n, one in found.added.items() if n not in found.hierarchy.members}
    for name, one in added.items():
        if one.ahead:
            yield f"{name}: left out {counted(one.ahead, 'value')} of load that lie in the future."
    draft, zone = found.history.draft, found.config.data.timezone or "UTC"
    ingests = {name: one.ingest for name, one in added.items() if one.ingest}
    if ingests and (entry := IngestSummary(ingests, zone)).revision:
        kept = "That holds for this run only." if draft else "`lagwise history` can undo that."
        yield f"{entry.first.source} {entry.revision}. {kept}"
    if spared := sum(one.spared for one in added.values()):
        yield (
            f"The sources leave {counted(spared, 'stored value')} of load empty, but end earlier "
            "than they have, as if cut short. Nothing was withdrawn."
        )
    if draft and (anew := [name for name, one in added.items() if one.anew]):
        yield (
            f"The project {found.config.name!r} holds other data under the name {some(anew)}. It "
            "stays as it is, and this run uses the files alone."
        )


def _name_notes(
    found: Ingestion, before: Collection[str], absent: Collection[str]
) -> Iterator[str]:
    """Tell of unknown and new names. `before` had a history, and `absent` were expected in vain."""
    config, totals = found.config, found.hierarchy.members
    known = {*before, *found.added, *found.failed, *totals}
    factors = [n for one in config.clean.factors.values() if isinstance(one, dict) for n in one]
    settings = {"fleet.retired": config.fleet.retired, "clean.factors": factors}
    settings |= {"calendar.holidays": config.calendar.series, "forecast.capacity": config.limited}
    for key, named in settings.items():
        if strangers := [name for name in named if name not in known]:
            yield f"{key} names series that do not exist: {some(strangers)}."
    new = [name for name in found.added if name not in before and name not in totals]
    if new and absent and not found.history.draft:
        yield (
            f"New in the sources: {some(new)}. No longer in them: {some(sorted(absent))}. If a "
            "series has only changed its name, set fleet.renamed: {OLD: NEW}."
        )
