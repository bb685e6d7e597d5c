"""Whether a series' latest forecasts show drift, and whether its load has stopped coming."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from lagwise.clock.span import Span, minutes_of, seasons
from lagwise.config.project import Config
from lagwise.evaluation.drift import score_stored, signs_of_drift, with_actuals
from lagwise.evaluation.metrics import wape
from lagwise.forecasting.fallbacks import overdue
from lagwise.forecasting.forecaster import Forecaster
from lagwise.series import LOAD, LoadSeries
from lagwise.store.forecasts import ForecastStore, standing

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
