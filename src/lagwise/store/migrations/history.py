"""Histories of formats 1 and 2."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lagwise.clock.grid import Span
from lagwise.series import LOAD
from lagwise.series.versions import microseconds
from lagwise.store import parquet
from lagwise.store.history_log import Ingest, Log

EARLIER = "not recorded"
"""The source of what was stored before ingests were."""


def history(table: pa.Table, about: dict[str, Any]) -> Log:
    """Convert a file that has the series as it stands, and the values each revision replaced."""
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
    ingests = [Ingest(0, EARLIER, new=len(load), period=_period(load.index))]
    parts = [first.reset_index().assign(arrived=0, withdrawn=False), new.assign(withdrawn=False)]
    if len(ahead := load.index[load.index > pd.Timestamp.now("UTC")]):
        ingests.append(
            Ingest(1, "dated in the future", withdrawn=len(ahead), period=_period(ahead))
        )
        parts.insert(1, pd.DataFrame({"time": ahead, "arrived": 1, "withdrawn": True}))
    for arrived, rows in new.groupby("arrived"):
        own, before = rows.dropna(subset=LOAD), old.loc[rows.index, LOAD]
        change = (own[LOAD] - before).abs().sum() / (before.abs().sum() or np.inf)
        others = int(rows[columns].count().sum()) - len(own)
        entry = Ingest(int(arrived), EARLIER, revised=len(own), covariates=others)
        ingests.append(replace(entry, period=_period(own["time"]), change=float(change)))
    vintages = parquet.as_frame(table.filter(issued), versioned) if versioned else None
    return Log(
        name=about["name"],
        timezone=about["timezone"],
        step=Span.parse(about["step"]),
        labels=about["labels"],
        ingests=ingests,
        values=pd.concat(parts, ignore_index=True),
        vintages=None if vintages is None else vintages.assign(arrived=0),
    )


def _period(times: pd.Series | pd.Index) -> tuple[int, int] | None:
    stamps = microseconds(times)
    return (int(stamps.min()), int(stamps.max())) if len(stamps) else None
