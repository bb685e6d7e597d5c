"""Scoring a backtest against what was measured, beside the naive forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.anomaly import REAL
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import Span, seasons
from lagwise.clock.schedule import Origins, Schedule
from lagwise.errors import amount
from lagwise.evaluation.metrics import METRICS, coverage, pinball, score
from lagwise.features.view import Rows, View
from lagwise.forecasting.costs import cost_of, unit_costs
from lagwise.quantiles import BID, quantile_levels
from lagwise.series import LOAD

LATEST = "latest"
NEAR_ZERO = 0.05
"""A reading below this share of the mean size makes a percentage error explode."""
TOLERATED = 0.001
"""The share of such readings that MAPE survives."""
PER_ORIGIN = ("mape", "mae", "rmse", "tracking_signal")


def baseline_lags(step: Span) -> dict[str, int]:
    """The naive forecasts that every backtest is shown beside, with their lags."""
    if step.above_daily:
        return {"last_period": 1, "last_year": seasons(step)[-1]}
    return {"yesterday": step.per_day, "last_week": 7 * step.per_day}


def naive_forecasts(aligned: AlignedSeries, target: Ints, cutoff: Ints) -> dict[str, Floats]:
    """Each of `baseline_lags` for the positions `target`, from the load before `cutoff`."""
    filled = aligned.filled_load
    rows = Rows(View(aligned, filled, {}), target, cutoff)
    return {name: filled[rows.back(lag)] for name, lag in baseline_lags(aligned.grid.step).items()}


def measured_load(cleaned: Cleaned) -> pd.Series:
    """The readings that count: all but the impossible ones."""
    faults = cleaned.faults
    return cleaned.series.frame[LOAD].drop(faults.index[~faults.isin(REAL)])


def annotate(
    table: pd.DataFrame, cleaned: Cleaned, schedule: Schedule, origins: Origins
) -> pd.DataFrame:
    """`table` with the actual load, the lead in steps, the day's type, baselines and costs."""
    aligned = cleaned.aligned
    origin, lead, interval = schedule.intervals(origins)
    target, times = origins.start[origin] + lead, aligned.grid.instants[interval]
    actual = measured_load(cleaned).reindex(times).to_numpy()
    replaced = aligned.load[target] != aligned.filled[target]
    naive = naive_forecasts(aligned, target, origins.cutoff[origin])
    if schedule.within_day:
        # An hour ahead, the reading just before is far harder to beat than yesterday's.
        naive[LATEST] = aligned.filled_load[origins.cutoff[origin] - 1]
    return table.assign(
        actual=actual,
        lead=lead + 1,
        day_type=aligned.days.kinds()[aligned.days.of_position[target]],
        impossible=np.isnan(actual) & cleaned.series.frame[LOAD].reindex(times).notna().to_numpy(),
        cleaned=np.where(replaced, (aligned.load * aligned.size)[target], actual),
        **naive,
        **unit_costs(cleaned.series, cleaned.config, times).set_axis(table.index),
    )


def overall_scores(table: pd.DataFrame, history: Floats, step: Span) -> dict[str, Any]:
    """Every metric, the intervals' scores, and the same metrics for the naive forecasts."""
    actual = table["actual"].to_numpy()

    def scores(column: str, against: Floats = actual) -> dict[str, Any]:
        return score(against, table[column].to_numpy(), history=history, season=seasons(step)[0])

    impossible = table.loc[table["impossible"], "time"].nunique()
    result = scores("forecast") | {"impossible_readings": int(impossible)}
    result |= left_out(result)
    standard = quantile_levels()
    banded = table.dropna(subset=["actual", *standard])
    if len(banded):
        levels = list(standard.values())
        result["pinball"] = pinball(banded["actual"], banded[list(standard)].to_numpy(), levels)
        result["coverage_90"] = coverage(banded["actual"], banded["q05"], banded["q95"])
        result["coverage_80"] = coverage(banded["actual"], banded["q10"], banded["q90"])
    result |= _cost_scores(table)
    result["baselines"] = {
        name: scores(name) for name in (*baseline_lags(step), LATEST) if name in table
    }
    if not table["cleaned"].equals(table["actual"]):
        result["against_cleaned_load"] = scores("forecast", table["cleaned"].to_numpy())
    return result


def _cost_scores(table: pd.DataFrame) -> dict[str, float]:
    """The mean cost of the bid and of the forecast, over the rows with both, a load and prices."""
    rows = table.reindex(columns=["actual", "short", "long", BID, "forecast"]).dropna()
    return {
        name: float(cost_of(rows["actual"] - rows[column], rows["short"], rows["long"]).mean())
        for name, column in (("cost", BID), ("cost_of_forecast", "forecast"))
        if len(rows)
    }


def cost_notes(scores: Mapping[str, Any]) -> list[str]:
    """Whether bidding by cost paid, if it has been scored."""
    if "cost" not in scores:
        return []
    return [
        f"The bid's errors cost {amount(scores['cost'])} an interval, and those of the forecast "
        f"would have cost {amount(scores['cost_of_forecast'])}."
    ]


def left_out(scores: Mapping[str, Any]) -> dict[str, float]:
    """The percentage of the forecast points that all scores leave out, and that MAPE does."""
    missing = scores["missing_points"]
    total = max(1, scores["points"] + missing)
    return {
        "left_out": 100 * missing / total,
        "left_out_of_mape": 100 * (missing + scores["zero_points"]) / total,
    }


def origin_scores(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each issue time that has a reading to score."""
    scored = table.dropna(subset="actual")
    actual, forecast = scored["actual"].to_numpy(), scored["forecast"].to_numpy()
    rows = [
        (issued, *(METRICS[name](actual[at], forecast[at]) for name in PER_ORIGIN))
        for issued, at in scored.groupby("issued").indices.items()
    ]
    frame = pd.DataFrame(rows, columns=["issued", *PER_ORIGIN])
    return frame.astype({"issued": table["issued"].dtype} | dict.fromkeys(PER_ORIGIN, float))


def mape_fault(load: pd.Series, scores: Mapping[str, Any]) -> str | None:
    """Why percentages mislead for this load, if they do."""
    actual = load.dropna()
    if actual.min() < 0 < actual.max():
        return "the load crosses zero"
    small = actual.abs() <= NEAR_ZERO * actual.abs().mean()
    # One reading that is nearly zero can outweigh all the others.
    swamped = (scores.get("mape") or 0) > 3 * (scores.get("wape") or 0)
    if small.mean() > TOLERATED or (small.any() and swamped):
        return "the load comes close to zero" if actual.all() else "the load is zero at times"
    return None
