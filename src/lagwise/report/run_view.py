"""A run's backtest, laid out for its report, and the verdict against the naive forecasts."""

from functools import cached_property

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.evaluation.significance import diebold_mariano
from lagwise.pipeline.run import SeriesRun
from lagwise.report import words
from lagwise.report.backtest_view import BacktestView
from lagwise.report.page import SIGNIFICANCE, Verdict
from lagwise.series import LOAD, TEMPERATURE

_TIE = 0.5
"""A gain or loss below this many percent rounds to nothing."""


class RunView(BacktestView):
    """A backtest beside its `rival`, which is the best of the naive forecasts."""

    def __init__(self, run: SeriesRun) -> None:
        super().__init__(run.series.name, run.series.step, run.evaluation.details)
        self.run, self.scores, self.load_label = run, run.metrics, run.series.label(LOAD)
        self.line = self.rows.drop_duplicates("time").set_index("time").sort_index()
        """One forecast for each time: the earliest issued, so that no chart flatters."""
        self.overlapping = len(self.line) < len(self.rows)
        elapsed = self.rows["wall"] - self.rows["issued"].dt.tz_localize(None)
        self.minutes_ahead = elapsed.dt.total_seconds() / 60
        delay = Span.parse(run.problem.config.forecast.delay).in_steps(self.step)
        self.reach = int(round(self.minutes_ahead.max() / self.step.minutes) + delay)
        """The most steps that lie, unknown, between the latest reading and a forecast's time."""
        self.scored = {"forecast": run.metrics, **run.metrics["baselines"]}
        self.errors = {name: own[self.measure.lower()] for name, own in self.scored.items()}
        """The `measure` of the forecast and of each baseline; None where it is undefined."""
        self.rival = str(pd.Series(self.errors, dtype=float)[1:].fillna(float("inf")).idxmin())

    @property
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

    @cached_property
    def temperature(self) -> pd.Series:
        """At each row, where the series has one."""
        shares = self.run.selection.site.shares(TEMPERATURE) or {TEMPERATURE: 1.0}
        stations = self.run.series.frame.reindex(self.rows["time"], columns=list(shares))
        return (stations @ pd.Series(shares)).set_axis(self.rows.index)

    @property
    def others(self) -> dict[str, str]:
        return {self.rival: f"Naive {self.measure}"}

    def _cells(self, day: pd.Timestamp, rows: pd.DataFrame) -> dict[str, str]:
        """With the load and the temperature, which may explain a day's error."""
        cells = super()._cells(day, rows) | {"Mean load": self.number(rows["actual"].mean())}
        if self.temperature.count():
            ends = self.temperature[rows.index].agg(["min", "max"])
            cells["Temperature"] = " to ".join(
                dict.fromkeys(words.number(v, like=10) for v in ends)
            )
        return cells

    def _flags(self, day: pd.Timestamp, rows: pd.DataFrame) -> str:
        days = self.run.problem.cleaned.aligned.days
        names = dict(zip(days.dates, days.names, strict=True)).get(day, ())
        return ", ".join(names or rows["day_type"][:1]) if self.period == "day" else ""


def judge(view: RunView) -> Verdict:
    """Compare the model with the best baseline, and test the difference on daily losses."""
    ours, theirs = view.errors["forecast"], view.errors[view.rival]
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
    daily = view.daily.dropna()
    ours, theirs = daily["forecast"], daily[view.rival]
    horizon = int(view.rows.groupby("issued")["day"].nunique().median())
    test = diebold_mariano(ours, theirs, horizon=horizon)
    wins = f"{'on' if view.period == 'day' else 'in'} {(ours < theirs).sum():,}"
    tally = f"The model did better {wins} of {words.counted(len(daily), view.period)}"
    if test is None:
        return False, f"{tally}; a longer test is needed to rule out chance."
    certain = test.p_value < SIGNIFICANCE
    finding = "too large to be chance" if certain else "small enough to be chance"
    return certain, f"{tally}, and the gap is {finding} ({words.p_value(test.p_value)})."
