"""A run's backtest, laid out for its report, and the verdict against the naive forecasts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.evaluation.scoring import mape_fault
from lagwise.evaluation.significance import diebold_mariano
from lagwise.pipeline.run import SeriesRun
from lagwise.report import words
from lagwise.report.page import SIGNIFICANCE, Verdict
from lagwise.series import LOAD, TEMPERATURE

_TIE = 0.5
"""A gain or loss below this many percent rounds to nothing."""


@dataclass(frozen=True, eq=False)
class RunView:
    """Errors are actual minus forecast, and times are on the local clock."""

    run: SeriesRun

    @property
    def step(self) -> Span:
        return self.run.series.step

    @property
    def load_label(self) -> str:
        return self.run.series.label(LOAD)

    @property
    def period(self) -> str:
        """What the errors are summed up by."""
        if self.step.minutes <= 1440:
            return "day"
        return {"1 week": "week", "1 month": "month"}.get(words.duration(self.step), "period")

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every forecast, with `wall`, `day` and `error`."""
        details = self.run.evaluation.details
        wall = details["time"].dt.tz_localize(None)
        error = details["actual"] - details["forecast"]
        return details.assign(wall=wall, day=wall.dt.normalize(), error=error)

    @cached_property
    def line(self) -> pd.DataFrame:
        """One forecast for each time: the earliest issued, so that no chart flatters."""
        return self.table.drop_duplicates("time").sort_values("time")

    @property
    def overlapping(self) -> bool:
        return len(self.line) < len(self.table)

    @cached_property
    def mape_fault(self) -> str | None:
        return mape_fault(self.table["actual"], self.run.metrics)

    @property
    def measure(self) -> str:
        """The metric that the report leads with: `mape`, or `mae` where that would mislead."""
        return "mae" if self.mape_fault else "mape"

    def amount(self, value: float | None) -> str:
        """A value of `measure`, as text."""
        return words.number(value) if self.mape_fault else words.percent(value)

    @cached_property
    def losses(self) -> pd.DataFrame:
        """Each point's share of `measure`, for the forecast and each baseline."""
        actual = self.table["actual"]
        sizes = self.table[["forecast", *self.baselines]].sub(actual, axis=0).abs()
        return (
            sizes if self.mape_fault else 100 * sizes.div(actual.abs().where(actual != 0), axis=0)
        )

    @cached_property
    def daily(self) -> pd.DataFrame:
        """`losses` by day; a day without a reading is empty."""
        return self.losses.groupby(self.table["day"]).mean()

    @cached_property
    def reach(self) -> int:
        """The most steps that lie, unknown, between the latest reading and a forecast's time."""
        delay = Span.parse(self.run.problem.config.forecast.delay).in_steps(self.step)
        elapsed = self.table["wall"] - self.table["issued"].dt.tz_localize(None)
        return int(round(elapsed.max().total_seconds() / 60 / self.step.minutes) + delay)

    @cached_property
    def baselines(self) -> dict[str, str]:
        """Each naive forecast in words, which say so where it cannot know yesterday's load."""
        minutes = self.reach * self.step.minutes
        subdaily = self.step.unit == "minute"
        day = "yesterday" if minutes < 1440 else "the latest known day"
        week = "last week" if minutes < 7 * 1440 else "in the latest known week"
        period = "latest known" if self.reach else "previous"
        known = {
            "yesterday": f"same time {day}".replace(" the ", " on the ") if subdaily else day,
            "last_week": f"same {'time' if subdaily else 'day'} {week}",
            "last_period": f"the {period} {self.period}",
            "last_year": f"same {self.period} last year",
            "latest": "the latest reading",
        }
        names = self.run.metrics["baselines"]
        return {name: known.get(name, name.replace("_", " ")) for name in names}

    def scores(self, name: str) -> dict[str, Any]:
        """The metrics of `forecast`, or of a baseline."""
        return self.run.metrics if name == "forecast" else self.run.metrics["baselines"][name]

    @cached_property
    def rival(self) -> str:
        """The best baseline."""
        errors = {name: self.scores(name)[self.measure] for name in self.baselines}
        return min(errors, key=lambda name: float("inf") if errors[name] is None else errors[name])

    @cached_property
    def temperature(self) -> pd.Series | None:
        """The temperature at each row of `table`, if the series has one."""
        shares = self.run.selection.site.shares(TEMPERATURE) or {TEMPERATURE: 1.0}
        stations = self.run.series.frame.reindex(self.table["time"], columns=list(shares))
        values = (stations @ pd.Series(shares)).set_axis(self.table.index)
        return values if values.notna().any() else None

    @cached_property
    def worst(self) -> pd.DataFrame:
        """The rows of `daily` with the largest errors."""
        return self.daily.dropna(subset="forecast").nlargest(10, "forecast")


def judge(view: RunView) -> Verdict:
    """Compare the model with the best baseline, and test the difference on daily losses."""
    ours, theirs = (view.scores(name)[view.measure] for name in ("forecast", view.rival))
    rival = f"“{view.baselines[view.rival]}”"
    unit = ", in the load's unit" if view.mape_fault else ""
    facts = (
        f"On data it had not seen, the model was off by {view.amount(ours)} on average{unit}. "
        f"The best naive forecast, {rival}, was off by {view.amount(theirs)}."
    )
    if ours is None or theirs is None:
        return Verdict("unclear", "The model could not be compared with a baseline", facts)
    if theirs == 0 and ours > 0:
        return Verdict("worse", "A naive forecast was exact, and the model was not", facts)
    gain = 100 * (1 - ours / theirs) if theirs else 0.0
    if abs(gain) <= _TIE:
        return Verdict("unclear", "The model did no better than a naive forecast", facts, gain)

    certain, evidence = _evidence(view)
    if gain < 0:
        headline = f"The model lost to a naive forecast, with {-gain:,.0f}% more error"
        advice = f"On this evidence, {rival} is the better forecast." if certain else ""
        return Verdict("worse", headline, f"{facts} {evidence} {advice}".strip(), gain)
    share = f"{min(gain, 99) if ours else gain:.0f}% less error"
    if certain:
        headline = f"The model beat the best naive forecast, with {share}"
    else:
        headline = f"The model had {share} than the best naive forecast, but that may be chance"
    return Verdict("better" if certain else "unclear", headline, f"{facts} {evidence}", gain)


def _evidence(view: RunView) -> tuple[bool, str]:
    daily = view.daily[["forecast", view.rival]].dropna()
    ours, theirs = daily["forecast"], daily[view.rival]
    horizon = int(view.table.groupby("issued")["day"].nunique().median())
    test = diebold_mariano(ours, theirs, horizon=horizon)
    wins = f"{'on' if view.period == 'day' else 'in'} {(ours < theirs).sum():,}"
    tally = f"The model did better {wins} of {words.counted(len(daily), view.period)}"
    if test is None:
        return False, f"{tally}; a longer test is needed to rule out chance."
    certain = test.p_value < SIGNIFICANCE
    finding = "too large to be chance" if certain else "small enough to be chance"
    return certain, f"{tally}, and the gap is {finding} ({words.p_value(test.p_value)})."
