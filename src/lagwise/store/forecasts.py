"""A project's forecasts: one Parquet file for each series and month, with a spare copy."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from lagwise.arrays import Bools
from lagwise.errors import InputError
from lagwise.forecasting.adjusted import STORED
from lagwise.quantiles import levels_in, quantile_levels
from lagwise.series.network import Network
from lagwise.series.versions import microseconds
from lagwise.store import parquet
from lagwise.store.adjustments import Adjustment, Adjustments, applied, carried
from lagwise.store.locks import turn
from lagwise.store.workspace import slug

LIVE, BACKFILL, HINDSIGHT = "live", "backfill", "hindsight"
"""Hindsight went out on schedule, from a model that had seen load from after its issue time."""
NUMBERS = ["forecast", *quantile_levels()]
"""Those that every forecast has."""
MARKS = ["kind", "model_version", "fallback", "warnings"]
_KEY = ["issued", "kind"]
_LONGEST_HORIZON = pd.Timedelta(days=5 * 366)
log = logging.getLogger(__name__)


def numbers(*tables: Iterable[str]) -> list[str]:
    """The columns of the forecast and of every quantile that one of `tables` has."""
    return ["forecast", *levels_in(column for table in tables for column in table)]


def _typed(*tables: pd.DataFrame) -> pd.DataFrame:
    """`tables` as one, in the stored layout. A level that a forecast lacks is empty."""
    types = {
        "series": "str",
        **dict.fromkeys(["issued", "start", "time"], parquet.TIME),
        **dict.fromkeys([*numbers(*tables), "raw"], "float64"),
        **dict.fromkeys(MARKS, "str"),
        "made": parquet.TIME,
        **STORED,
    }
    parts = [_cast(table, types) for table in tables]
    return parts[0] if len(parts) == 1 else pd.concat(parts)


def _cast(table: pd.DataFrame, types: Mapping[str, str]) -> pd.DataFrame:
    """It touches only what is wrong, since a fleet's forecast does this thousands of times."""
    rows = table.reindex(columns=list(types))
    for (name, wanted), found in zip(types.items(), rows.dtypes, strict=True):
        if found != _dtype(wanted):
            rows[name] = rows[name].astype(wanted)
    for name in ("warnings", "adjustment"):  # Format 1 has neither.
        if rows[name].hasnans:
            rows[name] = rows[name].fillna("")
    return rows


_dtype = cache(pd.api.types.pandas_dtype)


@cache
def _nothing() -> pd.DataFrame:
    return _typed(pd.DataFrame())


class ForecastStore:
    """Writers take turns; readers always see whole forecasts. Times are in UTC.

    A forecast is the rows of one `issued` and `kind`. `start` is its first `time`, and `made` is
    when it was stored. `fallback` is empty for a forecast that the model made as it should, and
    `warnings` for one that raised no doubt.
    `raw` is a backfill's forecast before error feedback, from which it resumes without a refit.
    The figures are the model's own. Adjustments lie beside them, and `as_delivered` applies them.

    Totals and their members are stored all or none. They go into `pending.parquet` first, which
    readers lay over the series' files, and which the next writer finishes if this one dies.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._adjustments = folder / "forecasts", Adjustments(folder)
        self._pending = self.folder / "pending.parquet"

    def put(self, table: pd.DataFrame, *, overwrite: bool = False) -> pd.DataFrame:
        """Store one series' forecasts of one kind, and return those that were not refused.

        A stored forecast is replaced only with `overwrite`, by its own kind, and never a model's
        own by a fallback. Where one was issued live, no other kind is added.
        """
        accepted = []
        if self._pending.exists():
            with self._together():
                pass
        with self._locked(table["series"].iloc[0]):
            for path, new in self._by_file(self._adjusted(_as_stored(table))):
                old = _frame(_open(path)) if path.exists() else new[:0]
                new, fresh = _admit(old, new, overwrite)
                accepted.append(new)
                if len(fresh):
                    _write(path, old, fresh)
        return pd.concat(accepted, ignore_index=True)

    def put_together(
        self, tables: Mapping[str, pd.DataFrame], network: Network, *, overwrite: bool = False
    ) -> set[pd.Timestamp]:
        """`put` for the series of one tree. It returns the starts that were stored.

        A start that is refused for one series is so for all.
        """
        with self._together():
            rows = {name: self._adjusted(_as_stored(table)) for name, table in tables.items()}
            rows |= carried(rows, network)
            starts, changed = {start for own in rows.values() for start in _starts(own)}, set()
            for name, new in rows.items():
                old = self.read(name, first=new["start"].min(), last=new["start"].max())
                admitted, fresh = _admit(old, new, overwrite)
                starts -= _starts(new) - _starts(admitted)
                changed |= _starts(fresh)
            if changed & starts:
                every = pd.concat(rows.values())
                self._commit(every[every["start"].isin(changed & starts)])
        return starts

    def newest_for(self, adjustment: Adjustment) -> pd.DataFrame:
        """The forecasts that were the last to go out for some time in the adjustment's period."""
        start, end = pd.Timestamp(adjustment.start), pd.Timestamp(adjustment.end)
        rows = self.read(adjustment.series, first=start - _LONGEST_HORIZON, last=end, tolerant=True)
        rows = rows[rows["kind"] != BACKFILL]
        within = rows[adjustment.spans(rows["time"])].sort_values(["issued", "made"])
        return rows.merge(within.drop_duplicates("time", keep="last")[_KEY].drop_duplicates())

    def readjust(self, made: Sequence[Adjustment], network: Network) -> dict[str, pd.DataFrame]:
        """Bring the forecasts of `newest_for` and their totals up to date, and return them.

        Each of the adjustments is for another series.
        """
        with self._together():
            every, changed = self._adjustments.read(), {}
            for one in made:
                if len(own := self.newest_for(one)):
                    changed[one.series] = applied(own, [a for a in every if a.series == one.series])
            if not changed:
                return {}
            keys = pd.concat(own[[*_KEY, "start"]] for own in changed.values()).drop_duplicates()
            span = {"first": keys["start"].min(), "last": keys["start"].max()}
            above = [total for total, leaves in network.leaves.items() if changed.keys() & leaves]
            rows = {}
            for name in {n for total in above for n in (total, *network.leaves[total])}:
                old = self.read(name, **span).merge(keys)
                rows[name] = _with(old, changed[name]) if name in changed else old
            totals = carried(rows, network)
            changed |= {total: totals[total] for total in above if len(totals[total])}
            self._commit(pd.concat(changed.values()))
        return changed

    def read(
        self,
        name: str,
        *,
        first: pd.Timestamp | None = None,
        last: pd.Timestamp | None = None,
        tolerant: bool = False,
    ) -> pd.DataFrame:
        """The forecasts that start from `first` to `last`; if `tolerant`, those that open."""
        low = "" if first is None else f"{first.tz_convert('UTC'):%Y-%m}"
        high = "9999" if last is None else f"{last.tz_convert('UTC'):%Y-%m}"
        pending = None
        with suppress(*(InputError,) * tolerant):
            pending = self._unfinished()  # First, since it is gone once the files have it.
        paths = sorted((self.folder / slug(name)).glob("*.parquet"))
        months = []
        for path in (path for path in paths if low <= path.stem <= high):
            with suppress(*(InputError,) * tolerant):
                months.append(_open(path))
        rows = _frame(*months) if months else _nothing().copy()
        if pending is not None and len(own := pending[pending["series"] == name]):
            rows = _with(rows, own)
        return _between(rows, first, last)

    def _adjusted(self, rows: pd.DataFrame) -> pd.DataFrame:
        if rows["kind"].iloc[0] != BACKFILL:
            with suppress(InputError):  # The forecast goes out without, and tells so.
                return applied(rows, self._adjustments.read(rows["series"].iloc[0]))
        return rows

    @contextmanager
    def _together(self) -> Iterator[None]:
        with turn(self.folder / ".lock", "another run's write of totals", seconds=3600):
            if (rows := self._unfinished()) is not None:
                self._spread(rows)
            yield

    def _commit(self, rows: pd.DataFrame) -> None:
        parquet.write(self._pending, _typed(rows), {}, spare=False)
        self._spread(rows)

    def _spread(self, rows: pd.DataFrame) -> None:
        for name, own in rows.groupby("series", sort=False):
            with self._locked(str(name)):
                for path, new in self._by_file(own):
                    _write(path, _frame(_open(path)) if path.exists() else new[:0], new)
        self._pending.unlink()

    def _unfinished(self) -> pd.DataFrame | None:
        try:
            return _typed(parquet.read(self._pending)[0])
        except (FileNotFoundError, NotADirectoryError):
            return None
        except parquet.DAMAGE:
            raise InputError(
                f"{self._pending} is damaged. Delete it, and issue its forecasts again."
            ) from None

    @contextmanager
    def _locked(self, name: str) -> Iterator[None]:
        folder = self.folder / slug(name)
        with turn(folder / ".lock", f"another run's write to {folder}", seconds=300):
            for leftover in folder.glob(".*.partial"):
                leftover.unlink()
            yield

    def _by_file(self, rows: pd.DataFrame) -> Iterator[tuple[Path, pd.DataFrame]]:
        months = microseconds(rows["start"]).view("M8[us]").astype("M8[M]")
        for month in np.unique(months):
            own = rows[months == month]
            yield self.folder / slug(own["series"].iloc[0]) / f"{month}.parquet", own


class HeldForecasts:
    """Some of one series' forecasts in memory, for a worker that is not to use the store."""

    def __init__(self, rows: pd.DataFrame | None = None) -> None:
        self._rows = _nothing() if rows is None else rows
        self.added: list[pd.DataFrame] = []
        """What the store has yet to get."""

    def put(self, table: pd.DataFrame, *, overwrite: bool = False) -> pd.DataFrame:
        new, fresh = _admit(self._rows, _as_stored(table), overwrite)
        if len(fresh):
            self._rows = _with(self._rows, fresh)
            self.added.append(fresh)
        return new

    def read(
        self, name: str, *, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
    ) -> pd.DataFrame:
        return _between(self._rows, first, last)


AnyStore = ForecastStore | HeldForecasts


def standing(rows: pd.DataFrame) -> pd.DataFrame:
    """One honest forecast for each start: the last that was issued live, or else the backfill."""
    honest = np.flatnonzero(rows["kind"] != HINDSIGHT)
    start, issued = (microseconds(rows[key])[honest] for key in ("start", "issued"))
    live = (rows["kind"] == LIVE).to_numpy()[honest]
    order = np.lexsort((issued, live, start))
    best = order[np.searchsorted(start[order], start, side="right") - 1]
    return rows.take(honest[(issued == issued[best]) & (live == live[best])]).reset_index(drop=True)


def _admit(
    old: pd.DataFrame, new: pd.DataFrame, overwrite: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts of `new` that may be stored, and those of them that change anything."""
    kind = new["kind"].iloc[0]
    if kind != LIVE:
        new = new[~new["start"].isin(old.loc[old["kind"] == LIVE, "start"])]
    if not (rival := _has_key_of(old, new)).any():
        return new, new
    rivals = old[rival]
    same, refused = [], []
    for issued, before in rivals.groupby("issued"):
        now = new[new["issued"] == issued]
        marks, values = ["time", *MARKS], numbers(before, now)
        if np.array_equal(before[marks], now[marks]) and np.array_equal(
            before.reindex(columns=values), now.reindex(columns=values), equal_nan=True
        ):
            same.append(issued)
        elif not overwrite or (now["fallback"].iloc[0] and not before["fallback"].iloc[0]):
            refused.append(issued)
    new = new[~new["issued"].isin(refused)]
    return new, new[~new["issued"].isin(same)]


def _between(
    rows: pd.DataFrame, first: pd.Timestamp | None, last: pd.Timestamp | None
) -> pd.DataFrame:
    start, within = rows["start"].array, np.ones(len(rows), dtype=bool)
    within &= first is None or start >= first
    within &= last is None or start <= last
    return rows[within].reset_index(drop=True)


def _starts(rows: pd.DataFrame) -> set[pd.Timestamp]:
    return {*rows["start"].unique()}


def _as_stored(table: pd.DataFrame) -> pd.DataFrame:
    start = table.groupby("issued")["time"].transform("min")
    return _typed(table.assign(start=start, made=pd.Timestamp.now("UTC")))


def _has_key_of(old: pd.DataFrame, new: pd.DataFrame) -> Bools:
    """The rows of `old` whose forecast is in `new` too."""
    same_time = np.isin(microseconds(old["issued"]), microseconds(new["issued"]))
    if not same_time.any():
        return same_time
    keys = pd.MultiIndex.from_frame(new[_KEY])
    return np.asarray(pd.MultiIndex.from_frame(old[_KEY]).isin(keys))


def _with(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    return _typed(old[~_has_key_of(old, new)], new).sort_values(["start", *_KEY, "time"])


def _write(path: Path, old: pd.DataFrame, new: pd.DataFrame) -> None:
    parquet.write(path, _with(old, new), {})


def _frame(*months: pa.Table) -> pd.DataFrame:
    joined = pa.concat_tables(months, promote_options="permissive")
    return _typed(joined.to_pandas(use_threads=False))


def _open(path: Path) -> pa.Table:
    for source in (path, path.with_suffix(".spare")):
        try:
            rows, _ = parquet.read_table(source)
        except parquet.DAMAGE:
            continue
        if source != path:
            log.warning("%s is damaged or cut short. Its spare copy was read instead.", path)
        return rows
    raise InputError(
        f"{path} is damaged or cut short, and so is its spare copy. Restore it from a backup, or "
        "move it away and make that month's forecasts again with `lagwise backfill`."
    )
