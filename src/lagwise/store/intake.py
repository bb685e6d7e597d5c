"""Reading a project's sources into its history, and settling which series a job works on."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from typing import Literal

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.config.project import Config
from lagwise.errors import InputError, counted, describe, some, suggest
from lagwise.ingest.partitions import WorkerPool
from lagwise.ingest.reading import Reading, read_with
from lagwise.ingest.tables.table import matches
from lagwise.ingest.words import spelling_of
from lagwise.parallel import cores
from lagwise.series import LoadSeries
from lagwise.store import sample
from lagwise.store.history import History, HistoryConflictError, Origin
from lagwise.store.history_log import IngestSummary
from lagwise.store.ingestion import HistoryWriter, Ingestion
from lagwise.store.names import Names
from lagwise.store.projects import remembered
from lagwise.store.provenance import Source
from lagwise.store.scratch import scratch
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
    history, stood_in = History.of(config.name), "The stored history stood in."
    if purpose in ("dry run", "study"):
        history = history.drafted()
    found = Ingestion(config, history)
    try:
        with ExitStack() as stack:
            folder = cache(lambda: stack.enter_context(scratch()))
            pool = WorkerPool(cores(config.fleet.workers), folder)
            found = _take_in(config, history, purpose, one_off, tolerant, pool)
    except Exception as error:
        if not tolerant or not history.names():
            raise
        found.notes.append(f"{describe(error)} {stood_in}")
        found.hierarchy = remembered_hierarchy(config)
    found.trimmed = purpose in ("train", "study")
    retired = found.hierarchy.ended(config.fleet.retired)
    found.failed = {name: why for name, why in found.failed.items() if name not in retired}
    names = [*found.names, *found.failed]
    # In a long table, a series whose load is late may have no row at all.
    absent = not names or found.config.data.series_column
    if tolerant and (absent or found.failed):
        stored = history.names()
        found.notes += [f"{name}: {why} {stood_in}" for name, why in found.failed.items()]
        found.failed = {name: why for name, why in found.failed.items() if name not in stored}
        other = {*former_totals(config.name), *Names.read(history.folder.parent).left}
        chosen = _chosen(found.config, stored)
        names += [name for name in chosen if absent and name not in other]
        names += [name for name in found.hierarchy.members if name in stored]
    for name in only:
        if name in retired:
            raise InputError(f"{name!r} is retired. Take it out of fleet.retired first.")
        if name not in names:
            raise InputError(f"There is no series {name!r}. {suggest(name, names)}")
    active = dict.fromkeys(name for name in names if name not in retired)
    if not active:
        raise InputError("Every series is in fleet.retired, so there is nothing to do.")
    wanted = found.hierarchy.tied_to(only) if together else only
    found.names = [name for name in dict.fromkeys(wanted or active) if name in active]
    found.others = sorted(active.keys() - found.names)
    keep = purpose != "dry run"
    found.feed = Feed.updated(found.config, _readable(found), tolerant=tolerant, keep=keep)
    if feed := found.feed:
        terms = feed.provider.terms if feed.fetched_history else None
        found.notes += [*feed.notes, *([terms] if terms else [])]
    return found


def _chosen(config: Config, stored: list[str]) -> list[str]:
    """The `stored` series that `data.series` does not leave out."""
    names = Names.read(Workspace.current().project(config.name), config.fleet.renamed)
    wanted = config.data.series
    own = (each for one in wanted for each in matches(names.present(one), stored, partly=False))
    return list(dict.fromkeys(own)) if wanted else stored


def _readable(found: Ingestion) -> Iterator[LoadSeries]:
    for name in found.names:
        with suppress(InputError):  # It fails alone, when its turn comes.
            yield found.stored(name)


def clock_of(config: Config) -> tuple[Span, str]:
    """The step and zone of a project's series. Its sources are read only if nothing is stored."""
    stored = next(History.of(config.name).logs(), None) or read_sources(config).series[0]
    return stored.step, stored.timezone


def read_sources(config: Config, pool: WorkerPool | None = None) -> Reading:
    """Read a project's sources. The demo's file is first brought up to date."""
    return read_with(pool, (sample.renewed(config) if sample.is_sample(config) else config).reading)


def _take_in(
    config: Config,
    history: History,
    purpose: Purpose,
    one_off: bool,
    tolerant: bool,
    pool: WorkerPool,
) -> Ingestion:
    try:
        reading = read_sources(config, pool)
    except InputError as error:
        raise InputError(str(error)) from None  # The errors behind it may quote a URL in full.
    # Leave to replace a history is for this run, and is not to be remembered.
    data = reading.config.model_copy(update={"on_conflict": "refuse"})
    found = Ingestion(config.model_copy(update={"data": data}), history)
    found.notes += [sample.NOTE] * sample.is_sample(config) + [*_reading_notes(reading)]

    folder, last, rule = history.folder.parent, remembered(config.name), config.data.on_conflict
    with history.locked():
        names = Names.read(folder, config.fleet.renamed)
        present, names = _identify(found, [*reading.names, *reading.failed], names)
        if not history.draft:
            names.write(folder)
        found.failed = {present[name]: why for name, why in reading.failed.items()}
        _find_hierarchy(found, list(present.values()), tolerant)
        origin = Origin(
            Source.of(data, reading.conclusions.get("utility", "")),
            pd.Timestamp.now("UTC"),
            trained_on=Source.of(last.data) if last else None,
            standing=not one_off,
            on_conflict="bypass" if purpose == "study" and rule == "refuse" else rule,
        )
        measured = {n: to for n, to in present.items() if to not in found.hierarchy.members}
        before = {*history.names()}
        storing = HistoryWriter(found, origin, measured)
        if before and len(measured) > 1 and not origin.is_trained_on and purpose != "study":
            storing.rehearse(reading, pool)
        storing.store(reading, pool)
        absent = before - {*present.values(), *former_totals(config.name), *found.hierarchy.members}
        if not history.draft:
            kept = _chosen(config, [*absent]) if data.series_column else []
            left = absent & {*names.left} if one_off else absent - {*kept}
            replace(names, left=sorted(left)).write(folder)
            if found.hierarchy.members:
                remember_hierarchy(config.name, found.hierarchy)
    absent -= {*names.left, *config.fleet.retired}
    found.notes += [*_change_notes(found), *_name_notes(found, before, absent)]
    return found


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
    totals = found.hierarchy.members
    if measured := [name for name in read if name in totals]:
        found.notes.append(
            f"A total is its members' sum, so the readings of {some(measured)} are not used."
        )
    found.failed = {name: why for name, why in found.failed.items() if name not in totals}


def _identify(found: Ingestion, read: Sequence[str], names: Names) -> tuple[dict[str, str], Names]:
    """The name that each of `read` has in the history, and `names` with the twins that were found.

    Histories that turn out to be one series' are joined. The caller holds the lock.
    """
    history, fleet = found.history, found.config.fleet
    stored = history.names()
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
        with suppress(*(HistoryConflictError,) * (old in twins)):
            count, names = history.rename(old, new), names.after({old: new})
            differ = f" Their histories differed in {counted(count, 'value')}; the later stand."
            found.notes.append(f"{old!r} goes on as {new!r}.{differ if count else ''}")
    known = [*stored, *read, *fleet.renamed.values(), *Names.read(history.folder.parent).renamed]
    if strangers := [old for old, new in fleet.renamed.items() if old not in known]:
        found.notes.append(f"fleet.renamed names series that do not exist: {some(strangers)}.")
        kept = {old: new for old, new in names.renamed.items() if old not in strangers}
        names = replace(names, renamed=kept)
    return present, names


def _reading_notes(reading: Reading) -> Iterator[str]:
    yield from reading.warnings
    if unused := {kind: names[0] for kind, names in reading.unused_weather.items()}:
        flags = " ".join(f"--{kind} {name!r}" for kind, name in unused.items())
        state = "is not used. To use it" if len(unused) == 1 else "are not used. To use them"
        yield f"{some([*unused.values()])} {state}, add {flags}."


def _change_notes(found: Ingestion) -> Iterator[str]:
    """What the ingest did beyond adding load."""
    added = {n: one for n, one in found.added.items() if n not in found.hierarchy.members}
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
