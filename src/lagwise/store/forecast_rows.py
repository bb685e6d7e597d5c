"""Stored forecasts as rows: their layout, which of them count, and which may be added.

Times are in UTC. A forecast is the rows of one `KEY`, and a version of it those of one `made`,
which is when it was stored. `start` is its first `time`. `fallback` is empty for a forecast that
the model made as it should, and `warnings` for one that raised no doubt. The figures are the
model's own; adjustments lie beside them, and `as_delivered` applies them. Only the figures of
`peaks_of` are those of the forecast as it went out.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import cache

import numpy as np
import pandas as pd

from lagwise.arrays import Bools
from lagwise.forecasting.adjusted import STORED
from lagwise.quantiles import OVERLOAD, bands_in, figures_in, quantile_levels
from lagwise.series.versions import microseconds
from lagwise.store import parquet

LIVE, UPDATE, BACKFILL, HINDSIGHT = "live", "update", "backfill", "hindsight"
"""An update followed the live forecast of its period, which stands. Hindsight went out on
schedule, from a model that had seen load from after its issue time."""
NUMBERS = ["forecast", *quantile_levels()]
"""Those that every forecast has."""
MARKS = ["kind", "model_version", "fallback", "warnings"]
KEY = ["series", "issued", "kind"]
INTERNAL = ["product", "start", "raw", "level", "unit", "made"]
"""Not shown to users. `product` is the `Config.filed_as` of its product. `raw` is a backfill's
forecast before error feedback, from which it resumes without a refit. `level` is the recent
load's size, and `unit` a size that changes only with the load's unit."""


def numbers(*tables: Iterable[str]) -> list[str]:
    """The columns of the forecast, and of every quantile or bid that one of `tables` has."""
    return ["forecast", *bands_in(column for table in tables for column in table)]


def typed(*tables: pd.DataFrame) -> pd.DataFrame:
    """`tables` as one, in the stored layout. A level that a forecast lacks is empty."""
    types = {
        "series": "str",
        **dict.fromkeys(["issued", "start", "time"], parquet.TIME),
        **dict.fromkeys([*numbers(*tables), "raw", "level", "unit"], "float64"),
        **dict.fromkeys([*MARKS, "product"], "str"),
        "made": parquet.TIME,
        **STORED,
        **dict.fromkeys(figures_in({name for table in tables for name in table}), "float64"),
    }
    parts = [_cast(table, types) for table in tables]
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)


def _cast(table: pd.DataFrame, types: Mapping[str, str]) -> pd.DataFrame:
    """Cast only the columns that need it, since a fleet's forecast does this thousands of times."""
    rows = table.reindex(columns=list(types))
    for (name, wanted), found in zip(types.items(), rows.dtypes, strict=True):
        if found != _dtype(wanted):
            rows[name] = rows[name].astype(wanted)
    return rows


_dtype = cache(pd.api.types.pandas_dtype)


def with_product(rows: pd.DataFrame, product: str) -> pd.DataFrame:
    """`rows` as a user gets them: with a last column `product`, if the project has products."""
    return rows.assign(product=product) if product else rows


def nothing() -> pd.DataFrame:
    return _nothing().copy()


@cache
def _nothing() -> pd.DataFrame:
    return typed(pd.DataFrame())


def as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """New forecasts, of any series, as versions that are made now."""
    start = table.groupby(["series", "issued"])["time"].transform("min")
    rows = typed(table.assign(start=start, made=pd.Timestamp.now("UTC")))
    return rows.fillna(dict.fromkeys(["product", "warnings", "adjustment"], "")).reset_index(
        drop=True
    )


def latest_versions(rows: pd.DataFrame) -> pd.DataFrame:
    """Of each forecast the last version, by series and then in order of time."""
    rows = rows[rows["made"] == rows.groupby(KEY, sort=False)["made"].transform("max")]
    return rows.sort_values(["series", "start", "issued", "kind", "time"], ignore_index=True)


def sent(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that have gone out. No forecast counts before its issue time."""
    return rows[(rows["kind"] != BACKFILL) & (rows["issued"] <= pd.Timestamp.now("UTC"))]


def newest(rows: pd.DataFrame, by: Collection[str] = ("series",)) -> pd.DataFrame:
    """For each value of `by`, the version that went out with the latest issue time."""
    rows, order = sent(rows), ["issued", "made"]
    tops = rows[list(dict.fromkeys([*by, *order]))].sort_values(order)
    return rows.merge(tops.drop_duplicates(list(by), keep="last"))


def standing(rows: pd.DataFrame) -> pd.DataFrame:
    """The forecast to score for each start: the last live one, or else the backfill."""
    honest = np.flatnonzero(rows["kind"].isin([LIVE, BACKFILL]))
    start, issued = (microseconds(rows[key])[honest] for key in ("start", "issued"))
    live = (rows["kind"] == LIVE).to_numpy()[honest]
    order = np.lexsort((issued, live, start))
    best = order[np.searchsorted(start[order], start, side="right") - 1]
    return rows.take(honest[(issued == issued[best]) & (live == live[best])]).reset_index(drop=True)


def admit(
    old: pd.DataFrame, new: pd.DataFrame, overwrite: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts of `new` that may stand, and those of them that are a new version.

    A forecast gets another version only with `overwrite`, and a model's own never a fallback.
    Where one was issued live, only updates are added.
    """
    if old.empty:
        return new, new
    live = among(new, old[old["kind"] == LIVE], ["series", "start"])
    new = new[new["kind"].isin([LIVE, UPDATE]) | ~live]
    before = old[among(old, new, KEY)]
    if before.empty:
        return new, new
    differing = changed(before, new)
    if overwrite:
        spoiling = among(new, before[before["fallback"] == ""], KEY) & (new["fallback"] != "")
        new = new[~spoiling]
    else:
        new = new[~(among(new, before, KEY) & among(new, differing, KEY))]
    return new, _after(new[among(new, differing, KEY)], before)


def changed(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The forecasts of `new` that `old` lacks, or has with other figures or marks."""
    compared = [*KEY, "time", *MARKS[1:], *numbers(old, new), *STORED]
    # The chance of an overload alone may differ, once the capacity has changed.
    single = typed(old, new).reindex(columns=[*compared, OVERLOAD]).drop_duplicates(keep=False)
    return _after(new[among(new, single, KEY)], old)


def among(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> Bools:
    """Which of `rows` have the `key` of one of `others`."""
    own, theirs = (pd.MultiIndex.from_frame(each[key]) for each in (rows, others))
    return np.asarray(own.isin(theirs))


def _after(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Stamp `new` as made now, and after `old` even if the machine's clock was set back."""
    earlier = old["made"].nlargest(1) + pd.Timedelta(microseconds=1)
    return new.assign(made=max([pd.Timestamp.now("UTC"), *earlier])).astype({"made": parquet.TIME})
