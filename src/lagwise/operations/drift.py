"""Scoring stored forecasts against the load that has arrived since."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.cleaning.faults import find_faults, with_hindsight
from lagwise.clock.span import Span, seasons
from lagwise.config.operations import MonitorConfig
from lagwise.config.project import Config
from lagwise.evaluation.metrics import METRICS, coverage, wape
from lagwise.forecasting.forecaster import Forecaster
from lagwise.operations.fallbacks import overdue
from lagwise.operations.timetable import minutes_of
from lagwise.series import LOAD, LoadSeries
from lagwise.store.forecasts import ForecastStore, standing

SCORES = ("mape", "wape", "mae", "tracking_signal")
ENOUGH = 0.6
"""The share of the window that the model must have forecast before drift is judged."""


@dataclass(frozen=True, eq=False)
class Health:
    series: str
    since: pd.Timestamp
    """The start of the window that was scored."""
    scores: dict[str, float] = field(default_factory=dict)
    drift: tuple[str, ...] = ()
    """Each sign of drift, as a sentence."""
    stale: str | None = None


def check_health(
    series: LoadSeries,
    store: ForecastStore,
    champion: Forecaster | None,
    config: Config,
    now: pd.Timestamp,
) -> Health:
    """Score what went out in the latest window. Only the model's own forecasts can show drift."""
    limits, step = config.operations.monitor, series.step
    steps = Span.parse(limits.window).in_steps(step) if limits.window else seasons(step)[-1]
    load = series.frame[LOAD]
    times = load.loc[: load.last_valid_index()].index[-steps:]
    horizon = pd.Timedelta(minutes=minutes_of(config.forecast.horizon, step))
    rows = standing(store.read(series.name, first=times[0] - horizon, last=times[-1]))
    rows = with_actuals(rows[rows["time"].isin(times)], series).dropna(subset="actual")

    late = overdue(series, now, config)
    scores = score_stored(rows) | {
        "forecasts": rows["issued"].nunique(),
        "fallbacks": rows.loc[rows["fallback"] != "", "issued"].nunique(),
        "hours_overdue": max(0.0, late / pd.Timedelta(hours=1)),
    }
    stale = None
    if late > pd.Timedelta(minutes=minutes_of(limits.stale_after, step) + step.minutes):
        stale = f"The last load is from {times[-1].tz_convert(series.timezone):%Y-%m-%d %H:%M}."

    own = rows[rows["fallback"] == ""]
    judged = score_stored(own)
    usual = champion and wape(champion.record.actual.ravel(), champion.record.forecast.ravel())
    if usual and "wape" in judged:
        scores["error_ratio"] = judged["error_ratio"] = judged["wape"] / usual
    drift = tuple(signs_of_drift(judged, limits)) if own["time"].nunique() >= ENOUGH * steps else ()
    return Health(series.name, times[0], scores, drift, stale)


def health_table(checks: Sequence[Health]) -> pd.DataFrame:
    """A row for each series."""
    return pd.DataFrame(
        {"series": one.series, **one.scores, "drift": " ".join(one.drift), "stale": one.stale or ""}
        for one in checks
    )


def with_actuals(rows: pd.DataFrame, series: LoadSeries) -> pd.DataFrame:
    """Stored forecasts on the series' clock, with the measured load but no impossible reading."""
    series = replace(series, frame=series.frame[[LOAD]])
    measured = series.frame[LOAD].drop(with_hindsight(series, find_faults(series)).index)
    local = {key: rows[key].dt.tz_convert(series.timezone) for key in ("issued", "time")}
    return rows.assign(actual=measured.reindex(rows["time"]).to_numpy(), **local)


def score_stored(rows: pd.DataFrame) -> dict[str, float]:
    """The scores that are defined for `rows`, which have their actuals."""
    scores = {name: METRICS[name](rows["actual"], rows["forecast"]) for name in SCORES}
    banded = rows.dropna(subset=["actual", "q05", "q95"])
    scores["coverage_90"] = coverage(banded["actual"], banded["q05"], banded["q95"])
    return {name: value for name, value in scores.items() if value is not None}


def signs_of_drift(scores: dict[str, float], limits: MonitorConfig) -> Iterator[str]:
    if scores.get("error_ratio", 0) > limits.max_error_ratio:
        yield f"The error is {scores['error_ratio']:.1f} times what it was in testing."
    if abs(signal := scores.get("tracking_signal", 0)) > limits.max_tracking_signal:
        side = "low" if signal > 0 else "high"
        yield f"The forecasts are too {side} throughout (tracking signal {signal:+.2f})."
    if scores.get("coverage_90", 100) < limits.min_coverage:
        yield f"Only {scores['coverage_90']:.0f}% of the load lies within the 90% interval."
