"""A project's forecasts: one Parquet file for each series and month, with a spare copy."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.errors import InputError
from lagwise.forecasting.adjusted import STORED
from lagwise.quantiles import levels_in, quantile_levels
from lagwise.store import parquet
from lagwise.store.adjustments import Adjustment, Adjustments, applied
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
    rows = pd.concat([table.reindex(columns=list(types)).astype(types) for table in tables])
    return rows.fillna({"warnings": "", "adjustment": ""})  # Format 1 has neither.


class ForecastStore:
    """Writers take turns; readers always see whole forecasts. Times are in UTC.

    A forecast is the rows of one `issued` and `kind`. `start` is its first `time`, and `made` is
    when it was stored. `fallback` is empty for a forecast that the model made as it should, and
    `warnings` for one that raised no doubt.
    `raw` is a backfill's forecast before error feedback, from which it resumes without a refit.
    The figures are the model's own. Adjustments lie beside them, and `as_delivered` applies them.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._adjustments = folder / "forecasts", Adjustments(folder)

    def put(self, table: pd.DataFrame, *, overwrite: bool = False) -> pd.DataFrame:
        """Store one series' forecasts of one kind, and return those that were not refused.

        A stored forecast is replaced only with `overwrite`, by its own kind, and never a model's
        own by a fallback. Where one was issued live, no other kind is added.
        """
        rows = table.assign(
            start=table.groupby("issued")["time"].transform("min"), made=pd.Timestamp.now("UTC")
        )
        rows = _typed(rows)
        name = rows["series"].iloc[0]
        accepted = []
        with self._locked(name):
            if rows["kind"].iloc[0] != BACKFILL:
                with suppress(InputError):  # The forecast goes out without, and tells so.
                    rows = applied(rows, self._adjustments.read(name))
            for path, new in self._by_file(rows):
                old = _typed(_open(path)) if path.exists() else rows.iloc[:0]
                new, fresh = _admit(old, new, overwrite)
                accepted.append(new)
                if len(fresh):
                    _write(path, old, fresh)
        return pd.concat(accepted, ignore_index=True)

    def newest_for(self, adjustment: Adjustment) -> pd.DataFrame:
        """The forecasts that were the last to go out for some time in the adjustment's period."""
        start, end = pd.Timestamp(adjustment.start), pd.Timestamp(adjustment.end)
        rows = self.read(adjustment.series, first=start - _LONGEST_HORIZON, last=end, tolerant=True)
        rows = rows[rows["kind"] != BACKFILL]
        within = rows[adjustment.spans(rows["time"])].sort_values(["issued", "made"])
        return rows.merge(within.drop_duplicates("time", keep="last")[_KEY].drop_duplicates())

    def readjust(self, adjustment: Adjustment) -> pd.DataFrame:
        """Bring the forecasts of `newest_for` up to date with the adjustments, and return them."""
        with self._locked(adjustment.series):
            rows = applied(self.newest_for(adjustment), self._adjustments.read(adjustment.series))
            for path, new in self._by_file(rows):
                _write(path, _typed(_open(path)), new)
        return rows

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
        paths = sorted((self.folder / slug(name)).glob("*.parquet"))
        months = []
        for path in (path for path in paths if low <= path.stem <= high):
            with suppress(*(InputError,) * tolerant):
                months.append(_open(path))
        if not months:
            return _typed(pd.DataFrame())
        rows = _typed(pd.concat(months))
        first = rows["start"].min() if first is None else first
        last = rows["start"].max() if last is None else last
        return rows[rows["start"].between(first, last)].reset_index(drop=True)

    @contextmanager
    def _locked(self, name: str) -> Iterator[None]:
        folder = self.folder / slug(name)
        with turn(folder / ".lock", f"another run's write to {folder}", seconds=300):
            for leftover in folder.glob(".*.partial"):
                leftover.unlink()
            yield

    def _by_file(self, rows: pd.DataFrame) -> Iterator[tuple[Path, pd.DataFrame]]:
        for (year, month), own in rows.groupby([rows["start"].dt.year, rows["start"].dt.month]):
            yield self.folder / slug(own["series"].iloc[0]) / f"{year:04}-{month:02}.parquet", own


def standing(rows: pd.DataFrame) -> pd.DataFrame:
    """One honest forecast for each start: the last that was issued live, or else the backfill."""
    honest = rows[rows["kind"] != HINDSIGHT]
    issues = honest.drop_duplicates(["issued", "kind"]).assign(live=lambda t: t["kind"] == LIVE)
    best = issues.sort_values(["live", "issued"]).drop_duplicates("start", keep="last")
    return honest.merge(best[["issued", "kind"]])


def _admit(
    old: pd.DataFrame, new: pd.DataFrame, overwrite: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts of `new` that may be stored, and those of them that change anything."""
    kind = new["kind"].iloc[0]
    if kind != LIVE:
        new = new[~new["start"].isin(old.loc[old["kind"] == LIVE, "start"])]
    rivals = old[(old["kind"] == kind) & old["issued"].isin(new["issued"])]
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


def _write(path: Path, old: pd.DataFrame, new: pd.DataFrame) -> None:
    replaced = pd.MultiIndex.from_frame(old[_KEY]).isin(pd.MultiIndex.from_frame(new[_KEY]))
    parquet.write(path, _typed(old[~replaced], new).sort_values(["start", *_KEY, "time"]), {})


def _open(path: Path) -> pd.DataFrame:
    for source in (path, path.with_suffix(".spare")):
        try:
            rows, _ = parquet.read(source)
        except parquet.DAMAGE:
            continue
        if source != path:
            log.warning("%s is damaged or cut short. Its spare copy was read instead.", path)
        return rows
    raise InputError(
        f"{path} is damaged or cut short, and so is its spare copy. Restore it from a backup, or "
        "move it away and make that month's forecasts again with `lagwise backfill`."
    )
