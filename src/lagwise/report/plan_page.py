"""plan.html, and the tables that it shares with the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lagwise.errors import counted
from lagwise.ingest.weather.providers import source_of
from lagwise.planning.tables import BAND, SeriesPlan, is_partial
from lagwise.report import charts
from lagwise.report.charts import ACTUAL, MODEL, PALETTE, Chart, Trace
from lagwise.report.page import Verdict, render
from lagwise.report.tables import Table, records
from lagwise.report.words import number, percent, period

LEVELS = "P90 is exceeded one time in ten, and P10 nine times in ten."
MOST_POINTS = 1100
"""Of the fan. Beyond it a point is a day's peak, and then a week's."""
_FIGURES = {f"{k} P{q[1:]}": f"{k}_{q}" for k in ("peak", "energy") for q in BAND}
_NORMAL = {"peak": "peak", "normal peak": "normal_peak"}
_NORMAL |= {"energy": "energy", "normal energy": "normal_energy"}


def _figure(value: float) -> str:
    """A nation's energy has more digits than a plan knows, or than a terminal has room for."""
    return number(value, 4) if abs(value) < 1e6 else f"{number(value / 1e6, 4)}M"


def figure_table(rows: pd.DataFrame, key: str, figures: Mapping[str, str] = _FIGURES) -> Table:
    """Peak and energy, by the column `key`: `period` or `series`."""
    names = rows[key]
    if key == "period":
        names = names.mask(is_partial(rows), names + " (part)")
    return Table.of(
        {key: name} | {title: _figure(row[column]) for title, column in figures.items()}
        for name, row in zip(names, records(rows), strict=True)
    )


def backtest_table(plan: SeriesPlan) -> Table:
    """A column for each lead."""
    leads = {
        f"{counted(lead, 'month')} ahead": {
            "Months tested": str(own["months"]),
            "MAE": number(own["mae"], 4),
            "MAE of last year's load": number(own["naive_mae"], 4),
            "Load in P10 to P90": percent(own["coverage_80"], 0),
            "Peaks in P10 to P90": percent(own["peak_coverage_80"], 0),
            "P50 over the real peak": percent(own["peak_excess"], 1),
            "P50 over the real energy": percent(own["energy_excess"], 1),
        }
        for lead, own in plan.scores.items()
    }
    return Table.of(records(pd.DataFrame(leads).rename_axis("backtest").reset_index()))


def plan_page(plan: SeriesPlan) -> str:
    """One series' page, without Plotly's script."""
    spans, times = dict([*plan.periods.groupby("span")]), plan.forecasts["time"]
    series, past = plan.series, plan.normalised_periods
    past = past[(past["span"] == "year") & plan.has_weather]
    peak, energy = ([_figure(plan.whole[f"{k}_{q}"]) for q in BAND] for k in ("peak", "energy"))
    beaten = [own["mae"] < own["naive_mae"] for own in plan.scores.values()]
    verdict = Verdict(
        "better" if beaten and all(beaten) else "unclear",
        f"A peak of about {peak[1]}, likeliest in {plan.peak_month.strftime('%B %Y')}",
        f"There is one chance in ten that it is above {peak[2]}."
        + " In the backtest, repeating the year before did as well." * (not all(beaten)),
    )
    return render(
        "plan.html.j2",
        {
            "fan": _fan(plan),
            "peak": _by_month(plan, "peak"),
            "energy": _by_month(plan, "energy"),
            "duration": _duration(plan),
        },
        kind="Plan",
        title=series.name,
        subtitle=period(times.iloc[0], times.iloc[-1], series.step),
        verdict=verdict,
        tiles=[
            ("Peak", peak[1], f"P10 to P90: {peak[0]} to {peak[2]}"),
            ("Energy", energy[1], f"P10 to P90: {energy[0]} to {energy[2]}"),
        ],
        notes=plan.notes,
        links={},
        tables={
            "By year": (figure_table(spans["year"], "period"), LEVELS),
            "By month": (figure_table(spans["month"], "period"), LEVELS),
            "The past in normal weather": (
                figure_table(past, "period", _NORMAL),
                "Normal is the median over all the years' weather.",
            ),
            "How past plans would have done": (
                backtest_table(plan),
                "Each was made from the load and weather before it. P10 to P90 should hold 80%.",
            ),
        },
        weather_source=source_of(series),
    )


def plans_page(
    title: str, summary: pd.DataFrame, links: Mapping[str, str], notes: Sequence[str]
) -> str:
    """The page of many series, from each one's `SeriesPlan.whole`."""
    return render(
        "plan.html.j2",
        kind="Plans",
        title=title,
        subtitle="",
        verdict=Verdict("better", f"{len(summary):,} series planned"),
        notes=notes,
        links=links,
        tables={"Over the whole plan": (figure_table(summary, "series"), LEVELS)},
    )


def _times(column: pd.Series) -> list[str]:
    return charts.times(column.dt.tz_localize(None))


def _banded(x: Sequence[Any], table: pd.DataFrame, prefix: str = "") -> list[Trace]:
    """The bands that `table` has the quantiles for, and the median."""
    traces = []
    for low, high, opacity in ((5, 95, 0.12), (10, 90, 0.22)):
        if f"{prefix}q{high}" in table:
            lower, upper = (
                charts.line(f"P{low} to P{high}", x, table[f"{prefix}q{q:02}"], MODEL, width=0)
                | {"mode": "lines", "hovertemplate": f"%{{y}}<extra>P{q}</extra>"}
                for q in (low, high)
            )
            traces += charts.band(lower, upper, opacity)
    return [*traces, charts.line("P50", x, table[f"{prefix}q50"], MODEL)]


def _fan(plan: SeriesPlan) -> Chart:
    table, title, prefix = plan.forecasts.set_index("time"), "The load ahead", ""
    past, axis = plan.normalised.set_index("time")["load"], charts.time_axis(plan.series.step)
    past = past[past.index >= table.index[0] - (table.index[-1] - table.index[0]) / 2]
    if len(table) > MOST_POINTS:
        weekly, prefix, axis = len(plan.days) > MOST_POINTS, "peak_", {"type": "date"}
        every, title = ("W", "Each week's highest day") if weekly else ("D", "Each day's peak")
        table, past = (one.resample(every).max() for one in (plan.days.set_index("start"), past))
    x, before = (_times(one.index.to_series()) for one in (table, past))
    return charts.chart(
        title,
        "The real load will swing within the fan, and now and then leave it.",
        [charts.line("measured", before, past, ACTUAL, width=1), *_banded(x, table, prefix)],
        x=axis,
        y={"title": plan.series.label("load")},
        height=360,
    )


def _by_month(plan: SeriesPlan, kind: str) -> Chart:
    ahead, past = (one[one["span"] == "month"] for one in (plan.periods, plan.normalised_periods))
    ahead, past = ahead[~is_partial(ahead)], past.tail(max(24, len(ahead) // 2))
    before, traces = _times(past["start"]), _banded(_times(ahead["start"]), ahead, f"{kind}_")
    low, middle, high = (ahead[f"{kind}_{q}"] for q in BAND)
    if len(ahead) < 3:  # A band needs some width.
        reach = {"array": charts.values(high - middle), "arrayminus": charts.values(middle - low)}
        traces[-1] |= {"error_y": reach | {"color": MODEL}}
    if plan.has_weather:
        traces.insert(0, charts.line("normal weather", before, past[f"normal_{kind}"], PALETTE[1]))
    return charts.chart(
        f"Each month's {kind}",
        "The past, and then the plan.",
        [charts.dots("measured", before, past[kind], ACTUAL, size=5), *traces],
        x={"type": "date", "hoverformat": "%b %Y"},
        height=300,
    )


def _duration(plan: SeriesPlan) -> Chart:
    return charts.chart(
        "Load duration curve",
        "For how much of the time a load is exceeded, in up to the first twelve months.",
        _banded(plan.duration.index.tolist(), plan.duration),
        x={"title": "share of the time", "ticksuffix": "%"},
        y={"title": plan.series.label("load")},
        height=300,
    )
