"""A project's measured history: one file a series, which only that series may continue."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import pandas as pd

from lagwise.cleaning.level_shift import unit_factor
from lagwise.clock.grid import Span, grid, seasons
from lagwise.errors import InputError, LagwiseError, amount, counted, suggest
from lagwise.ingest.weather.providers import fetched_columns
from lagwise.series import LOAD, LoadSeries
from lagwise.store import history_file
from lagwise.store.history_log import Ingest, Log, merge, same_values
from lagwise.store.locks import file_lock
from lagwise.store.provenance import Source
from lagwise.store.workspace import Workspace, slug

_LOCK_SECONDS = 600
logger = logging.getLogger(__name__)
_FEW = 12
"""Fewer values than this prove nothing."""


class HistoryConflictError(InputError):
    """The data seems not to be more of the series that is stored under its name."""


@dataclass(frozen=True)
class Origin:
    """Where the series of one ingest come from, and what they may do to a history."""

    source: Source = field(default_factory=Source)
    arrived: pd.Timestamp = field(default_factory=lambda: pd.Timestamp.now("UTC"))
    trained_on: Source | None = None
    """That of the last training, which is the project's own whatever a history says."""
    standing: bool = True
    """The project's config names `source`, which so becomes the own one unless it contradicts."""
    on_conflict: Literal["refuse", "replace", "revise", "bypass"] = "refuse"
    """`bypass` is for a draft, which then has the new data alone."""
    summed: bool = False
    """The series are totals, and say all that there is to say."""

    @property
    def is_trained_on(self) -> bool:
        return bool(self.trained_on and self.source.within(self.trained_on))


@dataclass(frozen=True)
class Added:
    """What an ingest did to one series."""

    ingest: Ingest | None
    """None if it changed nothing."""
    last_load: pd.Timestamp
    """Of the history."""
    spared: int = 0
    """Stored load that the source leaves empty, and that stays because it is cut short."""
    anew: bool = False
    """Another history was set aside for it."""


class History:
    """The series of one project. Writers take turns; readers always see a whole file."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "history"
        self.draft: Path | None = None

    @classmethod
    def of(cls, project: str) -> Self:
        return cls(Workspace.current().project(project))

    def drafted(self) -> Self:
        """A copy whose changes go to a temporary folder, which ends with it."""
        other = copy(self)
        other.draft = Path(tempfile.mkdtemp(prefix="lagwise-"))
        weakref.finalize(other, shutil.rmtree, other.draft, ignore_errors=True)
        if self.draft:
            shutil.copytree(self.draft, other.draft, dirs_exist_ok=True)
        return other

    def names(self, *, tolerant: bool = False) -> list[str]:
        """The names of the stored series. If `tolerant`, damaged files are passed over."""
        found = []
        for path in self._paths():
            with suppress(*(InputError,) * tolerant):
                found.append(history_file.series_name(path))
        return sorted(found)

    def read(self, name: str) -> LoadSeries:
        return self.log(name).series

    def log(self, name: str) -> Log:
        if not (log := self._find(name)):
            raise InputError(f"No series {name!r} in {self.folder}. {suggest(name, self.names())}")
        return log

    def logs(self, *, set_aside: bool = False) -> Iterator[Log]:
        """Read the log of every series, or else those in `replaced/`."""
        paths = sorted(self.folder.glob("replaced/*.parquet")) if set_aside else self._paths()
        return map(history_file.read, paths)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the writer's lock. Its processes may change different series side by side."""
        lock = file_lock(self.folder / ".lock", "another ingest", seconds=_LOCK_SECONDS)
        try:
            (self.draft or self.folder).mkdir(parents=True, exist_ok=True)
            with nullcontext() if self.draft else lock:
                for leftover in (self.draft or self.folder).glob(".*.partial"):
                    leftover.unlink(missing_ok=True)
                yield
        except OSError as error:
            raise LagwiseError(
                f"Cannot write to {self.folder}: {error.strerror}. What was stored is unchanged."
            ) from error

    def add(self, series: LoadSeries, origin: Origin) -> Added:
        """Enter `series` in its log. The caller holds the lock, as for every change.

        Only the history's own source may revise it. Any other that contradicts it is refused, as
        is data that cannot be the same series. With `replace` that starts the history anew.
        """
        found = self._find(series.name)
        own = not found or origin.summed or origin.is_trained_on
        own = own or bool(found and found.source and origin.source.within(found.source))
        log = found if found and self._continues(found, series, origin, own) else None
        adopted = not log or (origin.standing and not own)
        own = own or adopted
        # Even if the machine's clock was set back, the later ingest must come later.
        arrived = max(origin.arrived.value // 1000, found.ingests[-1].arrived + 1 if found else 0)
        entry = Ingest(arrived, origin.source.label, own)
        merged, spared = merge(log, series, entry, summed=origin.summed)
        if adopted or (origin.standing and merged is not log):
            utility = origin.source.utility or (merged.source.utility if merged.source else "")
            merged = replace(merged, source=replace(origin.source, utility=utility))
        if found and not log and not self.draft:
            merged = replace(merged, replaces=self._keep_copy(found))
        if merged is not log or merged.recovered:
            self._write(merged)
        ingest = merged.ingests[-1] if merged.ingests[-1].arrived == arrived else None
        last_load = merged.series.frame[LOAD].last_valid_index()
        return Added(ingest, last_load, spared, anew=bool(found and not log))

    def rename(self, old: str, new: str) -> int:
        """Let the history of `old` go on as that of `new`. It raises if they are two series.

        Returns how many values differed between the two. Of those, the later stand.
        """
        log, own, count = self.log(old), self._find(new), 0
        if own:
            conflict = find_conflict(own.series, log.series)
            why = conflict.reason if conflict and not conflict.mergeable else None
            if why or mostly_differ(own.series, log.series):
                raise HistoryConflictError(
                    f"fleet.renamed: {old!r} and {new!r} cannot be one series, as "
                    f"{why or 'they have different load at the same times'}."
                )
            count = differing(own.series, log.series)[0]
            if not self.draft:
                self._keep_copy(log, quiet=True)  # Once joined, the two cannot be told apart.
        self._write(own.joined(log) if own else replace(log, name=new))
        self._remove(old)
        return count

    def undo(self, name: str, undo: Ingest) -> None:
        """Enter `undo`. A series that is left without load gives way to the one it replaced."""
        log = self.log(name)
        log = replace(log, ingests=[*log.ingests, undo])
        if log.has_load:
            return self._write(log)
        self._keep_copy(log)
        if log.replaces and (before := self.folder / "replaced" / log.replaces).exists():
            self._write(history_file.read(before))
            return before.unlink()
        return self._remove(name)

    def set_aside(self, name: str) -> None:
        """Move a series to `replaced/`, so that the next data starts its history anew."""
        with self.locked():
            self._keep_copy(self.log(name))
            self._remove(name)

    def _continues(self, log: Log, series: LoadSeries, origin: Origin, own: bool) -> bool:
        """Whether `series` continues `log`, or starts it anew. It raises if it may do neither."""
        stored, source, rule = log.series, origin.source, origin.on_conflict
        conflict = find_conflict(stored, series) or other_utility(source, log.source)
        if not conflict and not own:
            conflict = contradiction(stored, series, source, log.source or origin.trained_on)
        if not conflict:
            return rule != "replace" or origin.summed or not mostly_differ(stored, series)
        if conflict.mergeable and (rule == "revise" or origin.summed):
            return True
        if rule in ("replace", "bypass") or origin.summed:
            return False
        revise = " To store it as a revision, add --set data.on_conflict=revise."
        raise HistoryConflictError(
            f"{source.label} does not continue the stored history of {series.name!r}: "
            f"{conflict.reason}. Nothing of it was stored.{revise if conflict.mergeable else ''} "
            "For another project, give another --name. To start the history anew and set the old "
            "one aside, add --set data.on_conflict=replace."
        )

    def _paths(self) -> list[Path]:
        folders = filter(None, (self.folder, self.draft))
        paths = {path.name: path for folder in folders for path in folder.glob("*.parquet")}
        return [paths[name] for name in sorted(paths) if not self._is_removed(paths[name])]

    def _is_removed(self, path: Path) -> bool:
        return bool(self.draft and (self.draft / f"{path.stem}.removed").exists())

    def _find(self, name: str) -> Log | None:
        for folder in filter(None, (self.draft, self.folder)):
            if (path := folder / f"{slug(name)}.parquet").exists() and not self._is_removed(path):
                return history_file.read(path)
        return None

    def _write(self, log: Log) -> None:
        path = (self.draft or self.folder) / f"{slug(log.name)}.parquet"
        history_file.write(path, log, spare=not self.draft)

    def _remove(self, name: str) -> None:
        if self.draft:
            return (self.draft / f"{slug(name)}.removed").touch()
        for suffix in ("parquet", "spare"):
            (self.folder / f"{slug(name)}.{suffix}").unlink(missing_ok=True)
        return None

    def _keep_copy(self, log: Log, *, quiet: bool = False) -> str:
        name = f"{slug(log.name)}-{pd.Timestamp.now('UTC'):%Y%m%dT%H%M%S-%f}.parquet"
        history_file.write(kept := self.folder / "replaced" / name, log, spare=False)
        if not quiet:
            logger.warning("The history of %r is set aside as %s.", log.name, kept)
        return name


@dataclass(frozen=True, eq=False)
class RevisedSeries:
    """A series that a job works on, with the log that tells how it stood at any time."""

    series: LoadSeries
    log: Log

    @cached_property
    def revisions(self) -> pd.DatetimeIndex:
        return self.log.revision_times

    def read(self, as_of: pd.Timestamp | None) -> LoadSeries:
        """The series without the revisions that arrived after `as_of`."""
        if as_of is None or not (self.revisions > as_of).any():
            return self.series
        now = self.series.frame
        then = self.log.as_of(as_of).frame.reindex_like(now)
        fetched = list(fetched_columns(self.series))  # They are kept apart, with their versions.
        then[fetched] = now[fetched]
        then[LOAD] = then[LOAD].loc[: now[LOAD].last_valid_index()]
        return replace(self.series, frame=then)


@dataclass(frozen=True)
class Conflict:
    reason: str
    mergeable: bool = True
    """Whether the two lie on one grid, so that the user may overrule the doubt."""


def find_conflict(stored: LoadSeries, new: LoadSeries) -> Conflict | None:
    """Why `new` is not the series `stored`, whichever source it comes from."""
    if stored.step != new.step:
        return Conflict(f"its step is {new.step} and the stored step is {stored.step}", False)
    if stored.timezone != new.timezone:
        return Conflict(
            f"its zone is {new.timezone} and the stored zone is {stored.timezone}", False
        )
    first, last = sorted([stored.frame.index[0], new.frame.index[0]])
    if grid(first, last, new.step, new.timezone)[-1] != last:
        return Conflict("its intervals start between the stored ones", False)
    pairs = _overlap(stored.frame[LOAD], new.frame[LOAD])
    reason = _other_column(stored, new)
    # Where the two mostly overlap, their shared values have already spoken.
    if not reason and len(pairs) < new.frame[LOAD].count() / 2:
        reason = _other_level(stored, new)
    return Conflict(reason) if reason else None


def other_utility(source: Source, own: Source | None) -> Conflict | None:
    """The conflict of gas with stored electricity. It may come in kWh, so only its name tells."""
    if source.utility and own and not own.utility:
        return Conflict(f"it says {source.utility!r}, and the stored load is electricity")
    return None


def contradiction(
    stored: LoadSeries, new: LoadSeries, source: Source, own: Source | None
) -> Conflict | None:
    """Any difference from what is stored up to the last load. Beyond it lie only forecasts."""
    past = stored.frame.loc[: stored.frame[LOAD].last_valid_index()]
    # A weather table of its own revises its columns, whichever file the load is in.
    for column in [LOAD] if source.has_weather else past.columns.intersection(new.frame.columns):
        pairs = _overlap(past[column], new.frame[column])
        if len(other := pairs[~same_values(pairs["old"], pairs["new"])]):
            time, (before, now) = other.index[0].tz_convert(new.timezone), other.iloc[0]
            return Conflict(
                f"it differs in {len(other):,} of the {counted(len(pairs), 'value')} of "
                f"{new.label(column)!r} that they share, first at {time:%Y-%m-%d %H:%M} with "
                f"{amount(now, 12)} for {amount(before, 12)}, and {source.why_not(own)}"
            )
    return None


def differing(one: LoadSeries, other: LoadSeries) -> tuple[int, int]:
    """How many load values differ, and how many the two share."""
    pairs = _overlap(one.frame[LOAD], other.frame[LOAD])
    return int((~same_values(pairs["old"], pairs["new"])).sum()), len(pairs)


def mostly_differ(one: LoadSeries, other: LoadSeries) -> bool:
    count, shared = differing(one, other)
    return 2 * count > shared


def _other_column(stored: LoadSeries, new: LoadSeries) -> str | None:
    for column in stored.frame.columns.intersection(new.frame.columns):
        before, now = stored.labels.get(column), new.labels.get(column)
        if before and now and before.casefold() != now.casefold():
            pairs = _overlap(stored.frame[column], new.frame[column])
            if pairs.empty or same_values(pairs["old"], pairs["new"]).mean() < 0.5:
                return f"its {column} is the column {now!r}, and the stored one was {before!r}"
    return None


def _other_level(stored: LoadSeries, new: LoadSeries) -> str | None:
    """Why new load seems of another place or unit than the stored. Zeros are left to cleaning."""
    before = stored.frame[LOAD].abs()
    now = new.frame[LOAD].abs()[before.reindex(new.frame.index).isna()]
    before, now = before[before > 0], now[now > 0]
    if min(before.nunique(), now.nunique()) < _FEW:
        return None
    factor = 3 if min(len(before), len(now)) >= Span(14, "day").in_steps(new.step) else 100
    low, high = before.quantile([0.01, 0.99])
    if low / factor <= now.median() <= high * factor:
        return None
    # Where the one goes on from the other in a new unit, cleaning tells of that and follows it.
    week = pd.Timedelta(minutes=seasons(new.step)[-1] * new.step.minutes)
    if pd.Timedelta(0) < now.index[0] - before.index[-1] <= week:
        ratio = now.median() / before[before.index[-1] - week :].median()
        if unit_factor(ratio, 1, noise=3) or 1 / 3 < ratio < 3:
            return None
    return (
        f"its load is about {amount(now.median())}, the stored load about {amount(before.median())}"
    )


def _overlap(old: pd.Series, new: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"old": old.reindex(new.index), "new": new}).dropna()
