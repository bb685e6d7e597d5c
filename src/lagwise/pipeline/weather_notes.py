"""What a backtest says of its weather: for which period it was a forecast, and whose it is."""

from collections.abc import Iterator, Sequence

import pandas as pd

from lagwise.clock.schedule import Schedule
from lagwise.errors import some
from lagwise.forecasting.sight import issue_times
from lagwise.ingest.weather.providers import credit, provider_of, source_of
from lagwise.pipeline.problem import Problem
from lagwise.series import weather_kind

_PERFECT = "which acts as a perfect forecast, so live errors will be larger"


def weather_notes(
    problem: Problem, used: Sequence[str], run: str = "the backtest"
) -> Iterator[str]:
    """`used` are the covariates of the design."""
    series = problem.cleaned.series
    by_text: dict[str, list[str]] = {}
    for column, text in _periods(problem, used):
        by_text.setdefault(text, []).append(series.label(column))
    for text, labels in by_text.items():
        yield f"For {some(labels, 5)}, {run} {text}."
    if source_of(series) and (provider := provider_of(problem.config.data)):
        yield " ".join(filter(None, [credit(provider), provider.terms]))


def _periods(problem: Problem, used: Sequence[str]) -> Iterator[tuple[str, str]]:
    cleaned, timeline = problem.cleaned, problem.timeline
    if (rows := cleaned.series.vintages) is None:
        return
    grid, zone = cleaned.aligned.grid, cleaned.series.timezone
    due = issue_times(Schedule(problem.config.forecast, grid))
    tested = (grid.positions >= timeline.test_start) & (grid.positions < timeline.stop)
    in_time = (rows["issued"] < rows["time"]) & (
        rows["issued"].array <= due.reindex(rows["time"]).array
    )
    days = pd.Series(due.index.tz_convert(zone).date, due.index)
    for column in (name for name in used if weather_kind(name) and name in rows):
        known = rows[column].notna()
        had = pd.Series(due.index.isin(rows["time"][in_time & known]), due.index)
        whole, test = had.groupby(days).mean() > 0.5, days[tested].unique()
        observed = (known & (rows["issued"] >= rows["time"])).any()
        if not whole[test].any():
            stood_in = f"It took the observed weather, {_PERFECT}" if observed else ""
            yield column, f"had no forecast that existed at its issue times. {stood_in}".strip(". ")
            continue
        since = whole.idxmax()
        text = "used the forecasts that existed at each issue time"
        if whole[test].all():
            text += f", through the whole test period. They begin on {since}"
        else:
            covered = whole[test][whole[test]].index
            text += f" on {len(covered):,} of its {len(test):,} days, "
            text += f"from {covered[0]} to {covered[-1]}"
        if observed and since > test[0]:
            text += f". Before that it took the observed weather, {_PERFECT}"
        yield column, text
