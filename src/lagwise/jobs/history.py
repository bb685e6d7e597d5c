"""Looking into a project's history: its ingests, taking one back, and the load as it stands."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from lagwise.errors import InputError, some
from lagwise.jobs.arguments import named_series
from lagwise.series import LoadSeries
from lagwise.store.champions import Champions
from lagwise.store.history import History
from lagwise.store.history_log import Ingest, IngestSummary
from lagwise.store.projects import Project
from lagwise.store.totals import former_totals


def ingests(project: Project, series: Sequence[str] = ()) -> list[IngestSummary]:
    """Every ingest, with what it did to the measured series; or those that changed `series`."""
    name = project.recall().name
    wanted, totals = series and named_series(name, series, every=True), former_totals(name)
    found = []
    for entry in _summaries(History.of(name)):
        own = {n: one for n, one in entry.parts.items() if n in (wanted or {n} - totals)}
        found += [replace(entry, parts=own or entry.parts)] if own or not wanted else []
    return found


def undo(project: Project, number: int) -> list[str]:
    """Take an ingest back in all its series, and tell what that means. Nothing is deleted."""
    config = project.recall()
    history = History.of(config.name)
    with history.locked():
        known = _summaries(history)
        if not 1 <= number <= len(known):
            raise InputError(f"There is no ingest {number}. `lagwise history` lists them.")
        entry, now = known[number - 1], pd.Timestamp.now("UTC").value // 1000
        taken = entry.first.arrived
        # After a kill, the same command does the series that are left.
        left = [] if entry.set_aside else [*entry.parts]
        if not (left := [name for name in left if taken not in history.log(name).undone()]):
            why = "has been undone" if entry.undone else "is of a history that was set aside"
            raise InputError(f"Ingest {number} {why}, so there is nothing to take back.")
        step = Ingest(max(now, known[-1].first.arrived + 1), "", undoes=taken)
        for name in left:
            history.undo(name, step)
    notes = [f"Took back ingest {number}. `lagwise history` lists that as number {len(known) + 1}."]
    if entry.first.own and entry.first.undoes is None:
        notes.append("Mend the source too, or the next job will read the same from it again.")
    since = [
        f"{name} for {own.product}" if own.product else name
        for own in config.each_product()
        for name in left
        if (copy := Champions(own.name, own.filed_as).get(name))
        and pd.Timestamp(copy[0].registered).value // 1000 > taken
    ]
    if since:
        notes.append(
            f"The champion of {some(since)} was trained after that ingest. Replace it with "
            "`lagwise train`, or go back with `lagwise rollback`."
        )
    return notes


def stored_load(project: Project, series: Sequence[str] = ()) -> Iterator[LoadSeries]:
    """Each series as it stands. A total is among them only if it is named."""
    name = project.recall().name
    history, totals = History.of(name), former_totals(name)
    names = named_series(name, series, every=True)
    return (history.read(one) for one in names if series or one not in totals)


def _summaries(history: History) -> list[IngestSummary]:
    """Oldest first. Histories that were set aside count too, so that each keeps its number."""
    current: dict[int, dict[str, Ingest]] = defaultdict(dict)
    former: dict[int, dict[str, Ingest]] = defaultdict(dict)
    zones, undone = {}, set[int]()
    for found, logs in ((former, history.logs(set_aside=True)), (current, history.logs())):
        for log in logs:
            for one in log.ingests:
                found[one.arrived][log.name], zones[one.arrived] = one, log.timezone
                undone.discard(one.arrived)
            undone |= log.undone()
    return [
        IngestSummary(
            current.get(key) or former[key], zones[key], number, key in undone, key not in current
        )
        for number, key in enumerate(sorted(zones), 1)
    ]
