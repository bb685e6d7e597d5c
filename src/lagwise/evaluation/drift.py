"""Scoring stored forecasts against the load that has arrived since."""

from collections.abc import Iterator, Mapping

import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.config.operations import MonitorConfig
from lagwise.errors import amount, counted
from lagwise.evaluation.metrics import METRICS, coverage
from lagwise.evaluation.scoring import left_out, measured_load

SCORES = ("mape", "wape", "mae", "tracking_signal")


def with_actuals(rows: pd.DataFrame, cleaned: Cleaned) -> pd.DataFrame:
    """Stored forecasts on the series' clock, with the measured load but no impossible reading."""
    measured, zone = measured_load(cleaned), cleaned.series.timezone
    local = {key: rows[key].dt.tz_convert(zone) for key in ("issued", "time")}
    return rows.assign(actual=measured.reindex(rows["time"]).to_numpy(), **local)


def score_stored(rows: pd.DataFrame) -> dict[str, float]:
    """The scores that are defined for `rows`, which have their actuals.

    They are the model's own. The intervals that were adjusted are also scored both ways.
    """
    scores = {name: METRICS[name](rows["actual"], rows["forecast"]) for name in SCORES}
    banded = rows.dropna(subset=["actual", "q05", "q95"])
    scores["coverage_90"] = coverage(banded["actual"], banded["q05"], banded["q95"])
    if len(rows):
        actual = rows["actual"]
        counts = {"points": actual.count(), "missing_points": actual.isna().sum()}
        scores |= left_out(counts | {"zero_points": (actual == 0).sum()})
    if "adjusted" in rows and len(both := rows.dropna(subset=["actual", "adjusted"])):
        scores["adjusted_points"] = len(both)
        for side, column in (("adjusted", "adjusted"), ("unadjusted", "forecast")):
            scores |= {
                f"{side}_{name}": METRICS[name](both["actual"], both[column])
                for name in ("mae", "mape")
            }
    return {name: value for name, value in scores.items() if value is not None}


def adjustment_notes(scores: Mapping[str, float]) -> list[str]:
    """Whether the corrections by hand helped, if any has been scored."""
    if "adjusted_mae" not in scores:
        return []
    return [
        f"Over {counted(int(scores['adjusted_points']), 'adjusted interval')} the MAE is "
        f"{amount(scores['adjusted_mae'])}, and the model's own {amount(scores['unadjusted_mae'])}."
    ]


def signs_of_drift(scores: dict[str, float], limits: MonitorConfig) -> Iterator[str]:
    if scores.get("error_ratio", 0) > limits.max_error_ratio:
        yield f"The error is {scores['error_ratio']:.1f} times what it was in testing."
    if abs(signal := scores.get("tracking_signal", 0)) > limits.max_tracking_signal:
        side = "low" if signal > 0 else "high"
        yield f"The forecasts are too {side} throughout (tracking signal {signal:+.2f})."
    if scores.get("coverage_90", 100) < limits.min_coverage:
        yield f"Only {scores['coverage_90']:.0f}% of the load lies within the 90% interval."
