"""Scoring the forecasts that went out, by product, kind, series and lead.

Each series gives sums, which add up to any coarser group without its forecasts in memory.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import MINUTES_PER_DAY, to_wall
from lagwise.clock.schedule import Schedule
from lagwise.evaluation.metrics import METRICS
from lagwise.evaluation.scoring import baseline_lags, mape_fault, naive_forecasts
from lagwise.forecasting.adjusted import as_delivered
from lagwise.forecasting.costs import cost_of, unit_costs
from lagwise.quantiles import BID

GROUP = ["product", "kind", "series", "lead"]
MEANS = [
    "mae", "mape", "bias", "coverage_90", "unadjusted_mae", "naive_mae",
    "cost", "cost_of_forecast", "unadjusted_cost", "naive_cost",
]  # fmt: skip


def error_sums(rows: pd.DataFrame, cleaned: Cleaned) -> pd.DataFrame:
    """For each `GROUP`, the `sum` and the `count` of every loss. `rows` have their `actual` load.

    A lead is counted from the issue time: in hours, or in steps if those are a day or more.
    """
    grid, sent, actual = cleaned.aligned.grid, as_delivered(rows), rows["actual"]
    issued, times = (pd.DatetimeIndex(rows[key]).tz_convert("UTC") for key in ("issued", "time"))
    cutoff = Schedule(cleaned.config.forecast, grid).cutoffs(issued)
    target = grid.locate(to_wall(times, grid.zone))
    naive = naive_forecasts(cleaned.aligned, target, cutoff)[[*baseline_lags(grid.step)][-1]]
    errors, banded = actual - sent["forecast"], actual.notna() & sent["q05"].notna()
    relative = {name: METRICS[name](actual, sent["forecast"]) for name in ("mape", "wape")}
    losses = {
        "left_out": 100.0 * actual.isna(),
        "size": actual.abs(),
        "mae": errors.abs(),
        # A percentage that misleads for one series does so for every group that it is in.
        "mape": np.inf
        if mape_fault(actual, relative)
        else 100 * (errors / actual).abs().where(actual != 0),
        "bias": errors,
        "coverage_90": (100.0 * actual.between(sent["q05"], sent["q95"])).where(banded),
        "unadjusted_mae": (actual - rows["forecast"]).abs(),
        "naive_mae": (actual - naive).abs(),
    }
    costs = unit_costs(cleaned.series, cleaned.config, times).set_axis(rows.index)
    costs = costs.reindex(columns=["short", "long"])
    costs = costs.where(costs.notna().all(axis="columns"), axis="index")
    bid, own = (one.get(BID, one["forecast"]).fillna(one["forecast"]) for one in (sent, rows))
    bids = {"cost": bid, "cost_of_forecast": sent["forecast"], "unadjusted_cost": own}
    for name, values in (bids | {"naive_cost": naive}).items():
        losses[name] = cost_of(actual - values, costs["short"], costs["long"])
    ahead = (times - issued).total_seconds().to_numpy() / 60
    steps = grid.step.minutes >= MINUTES_PER_DAY
    lead = 1 + (np.round(ahead / grid.step.minutes) if steps else ahead // 60).astype(int)
    groups = rows[GROUP[:-1]].assign(lead=lead, **losses).groupby(GROUP)
    return pd.concat({"sum": groups.sum(), "count": groups.count()}, axis="columns")


def scores_by(sums: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The scores of each group of `error_sums`. Those that are undefined are empty."""
    sums = sums.groupby(list(by)).sum()
    total, count = sums["sum"], sums["count"]
    means = total / count
    means["mape"] = means["mape"].where(~np.isinf(total["mape"]))
    scores = means[MEANS].assign(total_cost=total["cost"].where(count["cost"] > 0))
    scores.insert(2, "wape", 100 * total["mae"] / total["size"].where(total["size"] > 0))
    scores.insert(0, "points", count["mae"])
    return scores.assign(costed_points=count["cost"], left_out=means["left_out"]).reset_index()
