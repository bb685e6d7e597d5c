"""A project's measured history: one file a series, which only that series may continue."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

import pandas as pd

from lagwise.cleaning.level_shift import unit_factor
from lagwise.clock.grid import Span, seasons
from lagwise.errors import InputError, amount, counted, suggest
from lagwise.ingest.weather.joining import versioned
from lagwise.ingest.weather.providers import fetched_columns
from lagwise.series import LOAD, LoadSeries, measured
from lagwise.store.history_log import Ingest, Log, merge, same_values, series_name
from lagwise.store.locks import file_lock, writing_to
from lagwise.store.sources import Source
from lagwise.store.workspace import Workspace, slug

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


class Extent(NamedTuple):
    """What the sources held of one series."""

    columns: list[str]
    versioned: list[str]
    last_load: pd.Timestamp
    last: pd.Timestamp


@dataclass(frozen=True)
class Added:
    """What an ingest did to one series."""

    extent: Extent
    ingest: Ingest | None
    """None if it changed nothing."""
    last_load: pd.Timestamp
    """Of the history."""
    ahead: int
    """Load that was left out, as it lies in the future."""
    spared: int
    """Stored load that the source leaves empty, and that stays because it is cut short."""
    anew: bool
    """Another history was set aside for it."""


class History:
    """The series of one project. Writers take turns; readers always see a whole file."""

    def __init__(self, project: Path, *, draft: bool = False) -> None:
        self.folder, self.draft = project / "history", draft

    @classmethod
    def of(cls, project: str) -> Self:
        return cls(Workspace.current().project(project))

    def drafted(self) -> "History":
        """A copy in a temporary folder, which ends with it. Until it changes, a file is a link."""
        draft = History(project := Path(tempfile.mkdtemp(prefix="lagwise-")), draft=True)
        weakref.finalize(draft, shutil.rmtree, project, ignore_errors=True)
        draft.folder.mkdir()
        for path in self._paths():
            try:
                (draft.folder / path.name).symlink_to(path.absolute())
            except OSError:  # Not every system lets its users make links.
                shutil.copy(path, draft.folder)
        return draft

    def names(self, *, tolerant: bool = False) -> list[str]:
        """The names of the stored series. If `tolerant`, damaged files are passed over."""
        found = []
        for path in self._paths():
            with suppress(*(InputError,) * tolerant):
                found.append(series_name(path))
        return sorted(found)

    def read(self, name: str) -> LoadSeries:
        return self.log(name).series

    def log(self, name: str) -> Log:
        if not (log := self.find(name)):
            raise InputError(f"No series {name!r} has a history. {suggest(name, self.names())}")
        return log

    def find(self, name: str) -> Log | None:
        return Log.read(path.resolve()) if (path := self._path(name)).exists() else None

    def logs(self, *, set_aside: bool = False) -> Iterator[Log]:
        """Read the log of every series, or else those in `replaced/`."""
        return map(Log.read, self._paths("replaced" if set_aside else ""))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the writer's lock. Its processes may change different series side by side."""
        with file_lock(self.folder / ".lock", "another ingest", 600), writing_to(self.folder):
            for leftover in self.folder.glob(".*.partial"):
                leftover.unlink(missing_ok=True)
            yield

    def add(self, series: LoadSeries, origin: Origin) -> Added:
        """Enter `series` in its log. The caller holds the lock, as for every change.

        Only the history's own source may revise it. Any other that contradicts it is refused, as
        is data that cannot be the same series. With `replace` that starts the history anew.
        """
        series, ahead = (series, 0) if origin.summed else _plausible(series)
        found, source = self.find(series.name), origin.source
        own = origin.summed or source.within(origin.trained_on)
        own = own or not found or source.within(found.source)
        log = found if found and _continues(found, series, origin, own) else None
        adopted = not log or (origin.standing and not own)
        # Even if the machine's clock was set back, the later ingest must come later.
        arrived = max(origin.arrived.value // 1000, found.ingests[-1].arrived + 1 if found else 0)
        entry = Ingest(arrived, source.label, own or adopted)
        merged, spared = merge(log, series, entry, summed=origin.summed)
        if adopted or (origin.standing and merged is not log):
            utility = source.utility or (merged.source.utility if merged.source else "")
            merged = replace(merged, source=replace(source, utility=utility))
        if found and not log:
            merged = replace(merged, replaces=self._keep_copy(found))
        if merged is not log or merged.recovered:
            self._write(merged)
        ingest = merged.ingests[-1] if merged.ingests[-1].arrived == arrived else None
        frame, anew = series.frame, bool(found and not log)
        extent = Extent(list(frame), versioned(series), series.last_load, frame.index[-1])
        return Added(extent, ingest, merged.series.last_load, ahead, spared, anew)

    def rename(self, old: str, new: str) -> int:
        """Let the history of `old` go on as that of `new`. It raises if they are two series.

        Returns how many values differed between the two. Of those, the later stand.
        """
        log, count = self.log(old), 0
        if own := self.find(new):
            count = check_one_series(own.series, log.series)
            self._keep_copy(log, quiet=True)  # Once joined, the two cannot be told apart.
        self._write(own.joined(log) if own else replace(log, name=new))
        self._remove(old)
        return count

    def undo(self, name: str, undo: Ingest) -> None:
        """Enter `undo`. A series that is left without load gives way to the one it replaced."""
        log = self.log(name)
        log = replace(log, ingests=[*log.ingests, undo])
        if log.loads[LOAD].notna().any():
            return self._write(log)
        self._keep_copy(log)
        if log.replaces and (before := self.folder / "replaced" / log.replaces).exists():
            self._write(Log.read(before))
            return before.unlink()
        return self._remove(name)

    def set_aside(self, name: str) -> None:
        """Move a series to `replaced/`, so that the next data starts its history anew."""
        with self.locked():
            self._keep_copy(self.log(name))
            self._remove(name)

    def _paths(self, within: str = "") -> list[Path]:
        """The files themselves, so that a draft finds their spares and its messages name them."""
        paths = sorted((self.folder / within).glob("*.parquet"))
        return [path.resolve() for path in paths if path.exists()] if self.draft else paths

    def _path(self, name: str) -> Path:
        return self.folder / f"{slug(name)}.parquet"

    def _write(self, log: Log) -> None:
        log.write(self._path(log.name), spare=not self.draft)

    def _remove(self, name: str) -> None:
        for suffix in (".parquet", ".spare"):
            self._path(name).with_suffix(suffix).unlink(missing_ok=True)

    def _keep_copy(self, log: Log, *, quiet: bool = False) -> str:
        name = f"{slug(log.name)}-{pd.Timestamp.now('UTC'):%Y%m%dT%H%M%S-%f}.parquet"
        log.write(kept := self.folder / "replaced" / name, spare=False)
        if not (quiet or self.draft):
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
        then[LOAD] = then[LOAD].loc[: self.series.last_load]
        return replace(self.series, frame=then)


def check_one_series(one: LoadSeries, other: LoadSeries) -> int:
    """Refuse two parts of a renamed series that are two series. Returns how many values differ."""
    same = _shared(one, other)["same"]
    if (why := one.other_grid(other)) or same.mean() < 0.5:
        raise InputError(
            f"fleet.renamed: {other.name!r} and {one.name!r} cannot be one series, as "
            f"{why or 'they have different load at the same times'}."
        )
    return int((~same).sum())


def _plausible(series: LoadSeries) -> tuple[LoadSeries, int]:
    """`series` without load that is dated in the future, and how many values that was.

    Constant load is refused before it is stored, where it would pass for a revision.
    """
    every = series.frame[LOAD].dropna()
    if (load := every[: pd.Timestamp.now("UTC")]).empty:
        raise InputError(f"{series.name}: all of the load lies in the future. Check the dates.")
    if len(load) > seasons(series.step)[-1] and load.min() == load.max():
        raise InputError(
            f"{series.name}: the load is constant ({load.iloc[0]:g}), so there is nothing to "
            "learn. Check that --target names the load column."
        )
    if ahead := len(every) - len(load):
        frame = series.frame.assign(**{LOAD: load})
        series = replace(series, frame=frame.loc[: frame.last_valid_index()])
    return series, ahead


def _continues(log: Log, new: LoadSeries, origin: Origin, own: bool) -> bool:
    """Whether `new` continues `log`, or starts it anew. It raises if it may do neither."""
    stored, rule = log.series, origin.on_conflict
    # On one grid a conflict is only a doubt, which the user may overrule.
    if not (off_grid := stored.other_grid(new)) and (origin.summed or rule == "revise"):
        return True
    if not (conflict := off_grid or next(_doubts(log, new, origin, own), None)):
        return not (rule == "replace" and _shared(stored, new)["same"].mean() < 0.5)
    if rule in ("replace", "bypass") or origin.summed:
        return False
    revise = "" if off_grid else " To store it as a revision, add --set data.on_conflict=revise."
    raise HistoryConflictError(
        f"{origin.source.label} does not continue the stored history of {new.name!r}: {conflict}. "
        f"Nothing of it was stored.{revise} For another project, give another --name. To start "
        "the history anew and set the old one aside, add --set data.on_conflict=replace."
    )


def _doubts(log: Log, new: LoadSeries, origin: Origin, own: bool) -> Iterator[str]:
    """Why `new` seems not to be the series of `log`, though it lies on the same grid."""
    stored, source = log.series, origin.source
    columns = stored.frame.columns.intersection(new.frame.columns)
    for column in columns:
        before, now = stored.labels.get(column), new.labels.get(column)
        relabelled = before and now and before.casefold() != now.casefold()
        if relabelled and not _shared(stored, new, column)["same"].mean() >= 0.5:
            yield f"its {column} is the column {now!r}, and the stored one was {before!r}"
    yield from _other_level(stored, new)
    if source.utility and log.source and not log.source.utility:
        # Gas may come in kWh, so only its name tells.
        yield f"it says {source.utility!r}, and the stored load is electricity"
    if own:
        return
    # Beyond the last load lie only forecasts, and a weather table of its own revises its columns.
    past = replace(stored, frame=measured(stored))
    for column in [LOAD] if source.has_weather else columns:
        pairs = _shared(past, new, column)
        if len(other := pairs[~pairs["same"]]):
            time, (old, value, _) = other.index[0].tz_convert(new.timezone), other.iloc[0]
            yield (
                f"it differs in {len(other):,} of the {counted(len(pairs), 'value')} of "
                f"{new.label(column)!r} that they share, first at {time:%Y-%m-%d %H:%M} with "
                f"{amount(value, 12)} for {amount(old, 12)}, and "
                f"{source.why_not(log.source or origin.trained_on)}"
            )


def _other_level(stored: LoadSeries, new: LoadSeries) -> Iterator[str]:
    """Why new load seems of another place or unit than the stored. Zeros are left to cleaning."""
    before = stored.frame[LOAD].abs()
    now = new.frame[LOAD].abs()[before.reindex(new.frame.index).isna()]
    if now.count() <= new.frame[LOAD].count() / 2:
        return  # Where the two mostly overlap, their shared values have already spoken.
    before, now = before[before > 0], now[now > 0]
    if min(before.nunique(), now.nunique()) < _FEW:
        return
    factor = 3 if min(len(before), len(now)) >= Span(14, "day").in_steps(new.step) else 100
    level, (low, high) = now.median(), before.quantile([0.01, 0.99])
    if low / factor <= level <= high * factor:
        return
    # Where the one goes on from the other in a new unit, cleaning tells of that and follows it.
    week = pd.Timedelta(minutes=seasons(new.step)[-1] * new.step.minutes)
    if pd.Timedelta(0) < now.index[0] - before.index[-1] <= week:
        ratio = level / before[before.index[-1] - week :].median()
        if unit_factor(ratio, 1, noise=3) or 1 / 3 < ratio < 3:
            return
    yield f"its load is about {amount(level)}, the stored load about {amount(before.median())}"


def _shared(stored: LoadSeries, new: LoadSeries, column: str = LOAD) -> pd.DataFrame:
    """The values that both have for a time, as `old` and `new`, and whether they are the `same`."""
    old, now = stored.frame[column].reindex(new.frame.index), new.frame[column]
    return pd.DataFrame({"old": old, "new": now, "same": same_values(old, now)}).dropna()
