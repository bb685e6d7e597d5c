"""Whether the model beat the naive forecasts, in plain words."""

from dataclasses import dataclass
from typing import Literal

from lagwise.evaluation.significance import diebold_mariano
from lagwise.report import words
from lagwise.report.scored import Scored

Outcome = Literal["better", "unclear", "worse"]
SIGNIFICANCE = 0.05
_TIE = 0.5
"""A gain or loss below this many percent rounds to nothing."""


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    headline: str
    reasons: str
    gain: float | None
    """How much of the best baseline's error the model removes, in percent."""


def judge(scored: Scored) -> Verdict:
    """Compare the model with the best baseline, and test the difference on daily losses."""
    ours, theirs = (scored.scores(name)[scored.measure] for name in ("forecast", scored.rival))
    rival = f"“{scored.baselines[scored.rival]}”"
    unit = ", in the load's unit" if scored.mape_fault else ""
    facts = (
        f"On data it had not seen, the model was off by {scored.amount(ours)} on average{unit}. "
        f"The best naive forecast, {rival}, was off by {scored.amount(theirs)}."
    )
    if ours is None or theirs is None:
        return Verdict("unclear", "The model could not be compared with a baseline", facts, None)
    if theirs == 0 and ours > 0:
        return Verdict("worse", "A naive forecast was exact, and the model was not", facts, None)
    gain = 100 * (1 - ours / theirs) if theirs else 0.0
    if abs(gain) <= _TIE:
        return Verdict("unclear", "The model did no better than a naive forecast", facts, gain)

    certain, evidence = _evidence(scored)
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


def _evidence(scored: Scored) -> tuple[bool, str]:
    daily = scored.daily[["forecast", scored.rival]].dropna()
    ours, theirs = daily["forecast"], daily[scored.rival]
    horizon = int(scored.table.groupby("issued")["day"].nunique().median())
    test = diebold_mariano(ours, theirs, horizon=horizon)
    wins = f"{'on' if scored.period == 'day' else 'in'} {(ours < theirs).sum():,}"
    tally = f"The model did better {wins} of {words.counted(len(daily), scored.period)}"
    if test is None:
        return False, f"{tally}; a longer test is needed to rule out chance."
    certain = test.p_value < SIGNIFICANCE
    finding = "too large to be chance" if certain else "small enough to be chance"
    return certain, f"{tally}, and the gap is {finding} ({words.p_value(test.p_value)})."
