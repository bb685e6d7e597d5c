"""Monitoring a series: its latest scores, drift, fallbacks, warnings and stale data."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from lagwise.cleaning.clean import clean
from lagwise.clock.grid import Span, minutes_of, seasons
from lagwise.config.project import Config
from lagwise.evaluation.drift import SCORES, score_stored, signs_of_drift, with_actuals
from lagwise.evaluation.metrics import METRICS
from lagwise.evaluation.scoring import mape_fault
from lagwise.forecasting.lateness import delay_advice, overdue
from lagwise.forecasting.quality import as_meant, joined, split
from lagwise.series import LOAD, LoadSeries
from lagwise.store.alerts import DayScores, MonitorResult
from lagwise.store.forecast_rows import LIVE, standing
from lagwise.store.forecasts import AnyStore

ENOUGH = 0.6
"""The share of the window that the model must have forecast before drift is judged."""
SOUND, NOT_JUDGED = "sound", "not judged"


@dataclass(frozen=True, eq=False)
class Health:
    """What the monitor finds of one series."""

    series: str
    since: pd.Timestamp
    """The start of the window that was scored."""
    scores: dict[str, float] = field(default_factory=dict)
    findings: dict[str, str] = field(default_factory=dict)
    """Of `drift`, `stale`, `fallbacks`, `warnings` and `not judged`, those that hold, and why."""
    days: Sequence[DayScores] = ()
    last_load: pd.Timestamp | None = None
    advice: str = ""
    """For load that is always late."""
    mape_fault: str | None = None
    """Why percentages of this load mislead, if they do."""

    @property
    def state(self) -> str:
        return ", ".join(self.findings) or SOUND

    def result(self, at: dt.datetime) -> MonitorResult:
        """What the alert state keeps of it."""
        scores = {name: value for name, value in self.scores.items() if math.isfinite(value)}
        return MonitorResult(
            at=at, scores=scores, findings=self.findings, days=list(self.days), advice=self.advice
        )


def check_health(
    series: LoadSeries, store: AnyStore, usual: float | None, config: Config, now: pd.Timestamp
) -> Health:
    """Score what went out in the latest window. Only the model's own errors can show drift.

    `usual` is the champion's WAPE in testing.
    """
    limits, step = config.operations.monitor, series.step
    steps, times, earliest = window(series, config)
    # Those whose load is still to come cannot be scored, but their marks count.
    latest = standing(store.read(series.name, first=earliest))
    latest = latest[latest["time"] >= times[0]]
    rows, issues = with_actuals(latest, clean(series, config)), latest.drop_duplicates("issued")

    late = overdue(series, now, config)
    scores = score_stored(rows[rows["time"] <= times[-1]]) | {
        "forecasts": rows.dropna(subset="actual")["issued"].nunique(),
        "fallbacks": int((issues["fallback"] != "").sum()),
        "warnings": int((issues["warnings"] != "").sum()),
        "hours_overdue": max(0.0, late / pd.Timedelta(hours=1)),
    }
    own = rows[as_meant(rows)].dropna(subset="actual")
    judged = score_stored(own)
    if usual and "wape" in judged:
        scores["error_ratio"] = judged["error_ratio"] = judged["wape"] / usual

    share, findings = own["time"].nunique() / steps, {}
    if share >= ENOUGH:
        findings["drift"] = " ".join(signs_of_drift(judged, limits))
    if late > pd.Timedelta(minutes=minutes_of(limits.stale_after, step) + step.minutes):
        last = times[-1].tz_convert(series.timezone)
        findings["stale"] = f"The last load is from {last:%Y-%m-%d %H:%M}."
    advice = delay_advice(series, issues, issues["issued"].max(), config) if len(issues) else []
    findings["fallbacks"] = " ".join([*_tally(issues["fallback"], "fell back"), *advice])
    findings["warnings"] = " ".join(_tally(issues["warnings"], "went out with a warning"))
    if share < ENOUGH:
        findings[NOT_JUDGED] = (
            f"The model's own forecasts from sound data cover {share:.0%} of the window, and "
            f"drift is judged from {ENOUGH:.0%} on."
        )
    elif usual is None:
        findings[NOT_JUDGED] = "There is no champion whose usual error could be compared with."
    findings = {word: why for word, why in findings.items() if why}
    fault = mape_fault(rows["actual"], scores)
    days = _days(rows)
    return Health(series.name, times[0], scores, findings, days, times[-1], " ".join(advice), fault)


def window(series: LoadSeries, config: Config) -> tuple[int, pd.DatetimeIndex, pd.Timestamp]:
    """The window's steps, its times in the series, and the first forecast start to reach them."""
    given, step, load = config.operations.monitor.window, series.step, series.frame[LOAD]
    steps = Span.parse(given).in_steps(step) if given else seasons(step)[-1]
    times = load.loc[: load.last_valid_index()].index[-steps:]
    return steps, times, times[0] - pd.Timedelta(minutes=minutes_of(config.forecast.horizon, step))


def _days(rows: pd.DataFrame) -> list[DayScores]:
    rows, days = rows.dropna(subset="actual"), []
    actual, forecast = rows["actual"].to_numpy(), rows["forecast"].to_numpy()
    adjusted = rows.reindex(columns=["adjusted"])["adjusted"]
    sent = adjusted.fillna(rows["forecast"]).to_numpy()
    marks = rows[["kind", "fallback", "warnings"]].to_numpy()
    for date, own in sorted(rows.groupby(rows["time"].dt.date).indices.items()):
        scores = {name: METRICS[name](actual[own], forecast[own]) for name in SCORES}
        misleads = mape_fault(rows["actual"].iloc[own], scores)
        scores = {name: scores[name] for name in (("mae",) if misleads else ("mape", "mae"))}
        names = (name for mark in marks[own].ravel() for name in split(mark) if name != LIVE)
        if adjusted.iloc[own].notna().any():
            scores["adjusted_mae"] = METRICS["mae"](actual[own], sent[own])
        bias = (actual[own] - forecast[own]).mean()
        days.append(DayScores(date=date, bias=bias, marks=joined(names), **scores))
    return days


def _tally(marks: pd.Series, verb: str) -> list[str]:
    counts = Counter(name for mark in marks for name in split(mark))
    names = ", ".join(f"{count} {name}" for name, count in counts.most_common())
    return [f"{(marks != '').sum()} of {len(marks)} forecasts {verb}: {names}."] if counts else []


def health_table(checks: Sequence[Health]) -> pd.DataFrame:
    """The scores and findings, with a row for each series."""
    always = dict.fromkeys([*SCORES, "coverage_90", "error_ratio"], math.nan)
    return pd.DataFrame(
        {"series": one.series, **always, **one.scores}
        | {key: one.findings.get(key, "") for key in ("drift", "stale")}
        | {"state": one.state, "findings": " ".join(one.findings.values())}
        for one in checks
    )
