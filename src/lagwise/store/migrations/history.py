"""Histories of formats 1 and 2."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lagwise.series import LOAD
from lagwise.series.versions import microseconds
from lagwise.store import parquet

EARLIER = "not recorded"
"""The source of what was stored before ingests were."""


def history(table: pa.Table, about: dict[str, Any]) -> parquet.Content:
    """Convert a file that has the series as it stands, and the values each revision replaced."""
    if about["format_version"] >= 3:
        return table, about
    columns, versioned = about["columns"], about["versioned"]
    revised, issued = table["arrived"].is_valid(), table["issued"].is_valid()
    standing = table.filter(pc.invert(pc.or_(revised, issued)))
    now = parquet.as_frame(standing, ["time", *columns]).set_index("time")
    old = parquet.as_frame(table.filter(revised), ["time", "arrived", *columns])
    old = old.sort_values("arrived", kind="stable", ignore_index=True)

    by_time = old.groupby("time")[columns]
    first = by_time.first().reindex_like(now).fillna(now)
    # What a revision brought is what the next one replaced, or else what stands.
    following = by_time.shift(-1).groupby(old["time"]).bfill()
    new = following.fillna(now.reindex(old["time"]).reset_index(drop=True))
    new = new.where(old[columns].notna()).assign(
        time=old["time"], arrived=microseconds(old["arrived"])
    )
    load = first[LOAD].dropna()
    values = [first.reset_index().assign(arrived=0, withdrawn=False), new.assign(withdrawn=False)]
    ingests = [_ingest(0, load.index, new=len(load))]
    if len(ahead := load.index[load.index > pd.Timestamp.now("UTC")]):
        values.insert(1, pd.DataFrame({"time": ahead, "arrived": 1, "withdrawn": True}))
        ingests.append(_ingest(1, ahead, source="dated in the future", withdrawn=len(ahead)))
    for arrived, rows in new.groupby("arrived"):
        own, before = rows.dropna(subset=LOAD), old.loc[rows.index, LOAD]
        change = (own[LOAD] - before).abs().sum() / (before.abs().sum() or np.inf)
        counts = {"revised": len(own), "covariates": int(rows[columns].count().sum()) - len(own)}
        ingests.append(_ingest(int(arrived), own["time"], change=float(change), **counts))
    vintages = [parquet.as_frame(table.filter(issued), versioned)] if versioned else []
    parts = [pd.concat(values), *(one.assign(arrived=0) for one in vintages), pd.DataFrame(ingests)]
    names = {"columns": list(parts[0]), "versioned": versioned and [*versioned, "arrived"]}
    about = about | names | {"source": None, "replaces": ""}
    return parquet.concat(map(parquet.as_table, parts)), about


def _ingest(arrived: int, times: pd.Series | pd.Index, **done: Any) -> dict[str, Any]:
    """The row that describes an ingest which changed the load at `times`."""
    stamps = microseconds(times)
    period = (int(stamps.min()), int(stamps.max())) if len(stamps) else None
    entry = {"arrived": arrived, "source": EARLIER, "period": period, **done}
    return {"arrived": arrived, "ingest": json.dumps(entry)}
