"""A project's measured history: one Parquet file a series, with every revision."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import grid, instant
from lagwise.errors import InputError, LagwiseError, suggest
from lagwise.ingest.weather.joining import observations, versioned
from lagwise.series import LOAD, LoadSeries
from lagwise.store import history_file
from lagwise.store.history_conflict import find_conflict, same_values
from lagwise.store.history_file import Stored
from lagwise.store.locks import turn
from lagwise.store.workspace import slug

_LOCK_SECONDS = 600
log = logging.getLogger(__name__)


class HistoryConflictError(InputError):
    """The data seems not to be more of the series that is stored under its name."""


@dataclass(frozen=True)
class Added:
    """What an ingest changed."""

    new: int
    """Load values at times that had none."""
    revised: int
    """Load values that replaced another."""
    changed: bool
    """Whether anything was written, covariates included."""


class History:
    """The series of one project. Writers take turns; readers always see a whole file."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "history"

    def names(self) -> list[str]:
        return sorted(history_file.about(path)[0] for path in self.folder.glob("*.parquet"))

    def literal_names(self) -> set[str]:
        """The series that were begun before registers, totals and durations were guessed."""
        found = map(history_file.about, self.folder.glob("*.parquet"))
        return {name for name, literal in found if literal}

    def add(
        self,
        series: LoadSeries,
        *,
        arrived: pd.Timestamp | None = None,
        on_conflict: Literal["refuse", "replace", "revise"] = "refuse",
        locked: bool = False,
    ) -> Added:
        """Merge `series` into what is stored. A missing value never erases a stored one.

        Data that seems to be another series, or the same one on another clock, is refused.
        With `replace` it starts the history anew, and the old file is kept in `replaced/`.
        If `locked`, the job holds that turn already.
        """
        path = self._path(series.name)
        with nullcontext() if locked else self.locked():
            stored = self._continued(path, series, on_conflict)
            when = pd.Timestamp.now("UTC") if arrived is None else arrived
            merged, added = _merge(stored, series, instant(when, series.timezone))
            if added.changed or (stored and stored.recovered):
                history_file.write(path, merged)
        return added

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One writer's turn, in which its processes may add different series side by side."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with turn(self.folder / ".lock", "another ingest", seconds=_LOCK_SECONDS):
                for leftover in self.folder.glob(".*.partial"):
                    leftover.unlink(missing_ok=True)
                yield
        except OSError as error:
            raise LagwiseError(
                f"Cannot write to {self.folder}: {error.strerror}. What was stored is unchanged."
            ) from error

    def set_aside(self, name: str) -> None:
        """Move a series to `replaced/`, so that the next data starts its history anew."""
        with turn(self.folder / ".lock", "another ingest", seconds=_LOCK_SECONDS):
            path = self._path(name)
            self._keep_copy(path, self._open(name))
            path.with_suffix(".spare").unlink(missing_ok=True)
            path.unlink()

    def preview(self, series: LoadSeries, on_conflict: str) -> tuple[LoadSeries, Added]:
        """What `read` would give after `add`. Nothing is written."""
        stored = self._continued(self._path(series.name), series, on_conflict, keep=False)
        merged, added = _merge(stored, series, instant(pd.Timestamp.now("UTC"), series.timezone))
        return merged.series, added

    def read(self, name: str, *, as_of: pd.Timestamp | None = None) -> LoadSeries:
        """The whole series, without the revisions that arrived after `as_of`."""
        stored = self._open(name)
        if as_of is None:
            return stored.series
        return rolled_back(stored.series, stored.revisions, instant(as_of, stored.series.timezone))

    def revisions(self, name: str) -> pd.DataFrame:
        """`time`, `arrived` and the values that were replaced then."""
        return self._open(name).revisions

    def revision_times(self, name: str) -> pd.DatetimeIndex:
        """When revisions arrived, in order. Between two of them `read` gives the same series."""
        return arrivals(self.revisions(name))

    def _path(self, name: str) -> Path:
        return self.folder / f"{slug(name)}.parquet"

    def _open(self, name: str) -> Stored:
        if not self._path(name).exists():
            raise InputError(f"No series {name!r} in {self.folder}. {suggest(name, self.names())}")
        return history_file.read(self._path(name))

    def _keep_copy(self, path: Path, stored: Stored) -> None:
        now = pd.Timestamp.now("UTC")
        name = f"{path.stem}-{now:%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:6]}.parquet"
        kept = self.folder / "replaced" / name
        history_file.write(kept, stored, spare=False)
        log.warning("The history of %r starts anew. The old one is %s.", stored.series.name, kept)

    def _continued(
        self, path: Path, series: LoadSeries, on_conflict: str, *, keep: bool = True
    ) -> Stored | None:
        """What `series` is to be merged into, if anything."""
        if not path.exists():
            return None
        stored = history_file.read(path)
        conflict = find_conflict(stored.series, series)
        if conflict is None or (on_conflict == "revise" and conflict.mergeable):
            return stored
        if on_conflict == "replace":
            if keep:
                self._keep_copy(path, stored)
            return None
        revise = " If it is the same series, use --set data.on_conflict=revise."
        raise HistoryConflictError(
            f"This data does not continue the stored history of {series.name!r} in {self.folder}: "
            f"{conflict.reason}. Nothing was changed. For other data, give another --name. To "
            "start the history anew and set the old one aside, add --set data.on_conflict=replace."
            f"{revise if conflict.mergeable else ''}"
        )


def arrivals(revisions: pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(revisions["arrived"].unique()).sort_values()


def rolled_back(series: LoadSeries, revisions: pd.DataFrame, as_of: pd.Timestamp) -> LoadSeries:
    if (later := revisions[revisions["arrived"] > as_of]).empty:
        return series
    before = later.drop(columns="arrived").groupby("time").first()
    return replace(series, frame=before.reindex_like(series.frame).fillna(series.frame))


def _merge(
    stored: Stored | None, series: LoadSeries, arrived: pd.Timestamp
) -> tuple[Stored, Added]:
    if stored is None:
        none = series.frame.iloc[:0].reset_index().assign(arrived=arrived)
        return Stored(series, none), Added(int(series.frame[LOAD].count()), 0, changed=True)

    kept = stored.series
    both = (kept.frame.index, series.frame.index)
    first, last = min(times[0] for times in both), max(times[-1] for times in both)
    times = grid(first, last, series.step, series.timezone)
    columns = list(dict.fromkeys([*kept.frame, *series.frame]))
    old, new = (_spread(each.frame, times, columns) for each in (kept, series))
    given = ~np.isnan(new)
    fresh = given & np.isnan(old)
    revised = given & ~fresh & (old != new)
    revised[revised] = ~same_values(old[revised], new[revised])

    revisions = stored.revisions
    if (rows := revised.any(axis=1)).any():
        replaced = pd.DataFrame(np.where(revised, old, np.nan)[rows], times[rows], columns)
        revisions = pd.concat([revisions, replaced.reset_index().assign(arrived=arrived)])
    vintages = _merge_vintages(kept.vintages, series.vintages)
    if gained := [c for c in versioned(series) if c in kept.frame and c not in versioned(kept)]:
        # What was stored without issue times would else be lost to a model that goes by them.
        past = replace(kept, frame=kept.frame[kept.frame.index < series.frame.index[0]])
        vintages = _merge_vintages(vintages, observations(past, gained))
    labels = {**kept.labels, **series.labels}
    changed = bool(fresh.any() or rows.any()) or vintages is not kept.vintages
    frame = pd.DataFrame(np.where(fresh | revised, new, old), times, columns)
    merged = replace(kept, frame=frame, labels=labels, vintages=vintages)
    load = columns.index(LOAD)
    counts = int(fresh[:, load].sum()), int(revised[:, load].sum())
    result = Stored(merged, revisions, literal=stored.literal)
    return result, Added(*counts, changed or labels != kept.labels)


def _spread(frame: pd.DataFrame, times: pd.DatetimeIndex, columns: list[str]) -> Floats:
    """The values of `frame` on a longer stretch of its grid."""
    values = np.full((len(times), len(columns)), np.nan, order="F")
    start = times.searchsorted(frame.index[0])
    values[start : start + len(frame), [columns.index(name) for name in frame]] = frame.to_numpy()
    return values


def _merge_vintages(old: pd.DataFrame | None, new: pd.DataFrame | None) -> pd.DataFrame | None:
    """Both sets of versions; `old` itself if `new` adds nothing."""
    if old is None or new is None:
        return new if old is None else old
    before, merged = (
        table.groupby(["issued", "time"], as_index=False).last()
        for table in (old, pd.concat([old, new]))
    )
    return old if merged.equals(before) else merged
