"""plan.html, and the tables that it shares with the terminal."""

from collections.abc import Mapping

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.errors import counted
from lagwise.ingest.weather.providers import source_of
from lagwise.planning.tables import BAND, SeriesPlan, is_partial
from lagwise.report.charts import ACTUAL, MODEL, PALETTE, Chart, values
from lagwise.report.page import Verdict, render
from lagwise.report.tables import Table, records
from lagwise.report.words import number, percent, period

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
    months = {kind: _by_month(plan, kind) for kind in ("peak", "energy")}
    return render(
        "plan.html.j2",
        {"fan": _fan(plan), **months, "duration": _duration(plan)},
        kind="Plan",
        title=series.name,
        subtitle=period(times.iloc[0], times.iloc[-1], series.step),
        verdict=verdict,
        tiles=[
            ("Peak", peak[1], f"P10 to P90: {peak[0]} to {peak[2]}"),
            ("Energy", energy[1], f"P10 to P90: {energy[0]} to {energy[2]}"),
        ],
        notes=plan.notes,
        years=figure_table(spans["year"], "period"),
        months=figure_table(spans["month"], "period"),
        normal=figure_table(past, "period", _NORMAL),
        backtest=backtest_table(plan),
        weather_source=source_of(series),
    )


def _fanned(chart: Chart, table: pd.DataFrame, prefix: str = "") -> Chart:
    """Draw the bands that `table` has the quantiles for, and the median."""
    levels = table.rename(columns={f"{prefix}q{q:02}": f"P{q}" for q in (5, 10, 50, 90, 95)})
    chart.band("P5 to P95", levels.reindex(columns=["P5", "P95"]), 0.12)
    chart.band("P10 to P90", levels.reindex(columns=["P10", "P90"]), 0.22)
    chart.line("P50", levels["P50"], MODEL)
    return chart


def _fan(plan: SeriesPlan) -> Chart:
    table, title, prefix = plan.forecasts.set_index("time"), "The load ahead", ""
    past, step = plan.normalised.set_index("time")["load"], plan.series.step
    past = past[past.index >= table.index[0] - (table.index[-1] - table.index[0]) / 2]
    if len(table) > MOST_POINTS:
        weekly, prefix, step = len(plan.days) > MOST_POINTS, "peak_", Span(1, "day")
        every, title = ("W", "Each week's highest day") if weekly else ("D", "Each day's peak")
        table, past = (one.resample(every).max() for one in (plan.days.set_index("start"), past))
    caption = "The real load will swing within the fan, and now and then leave it."
    chart = Chart(title, caption, height=360)
    chart.line("measured", past, ACTUAL, 1)
    chart.time_axis(step)
    chart.y_axis(plan.series.label("load"))
    return _fanned(chart, table, prefix)


def _by_month(plan: SeriesPlan, kind: str) -> Chart:
    ahead, past = (one[one["span"] == "month"] for one in (plan.periods, plan.normalised_periods))
    past = past.tail(max(24, len(ahead) // 2)).set_index("start")
    chart = Chart(f"Each month's {kind}", "The past, and then the plan.", height=300)
    chart.time_axis(Span(1, "month"))
    chart.dots("measured", past[kind], ACTUAL, 5)
    if plan.has_weather:
        chart.line("normal weather", past[f"normal_{kind}"], PALETTE[1])
    _fanned(chart, ahead := ahead[~is_partial(ahead)].set_index("start"), f"{kind}_")
    if len(ahead) < 3:  # A band needs some width.
        low, middle, high = (ahead[f"{kind}_{q}"] for q in BAND)
        reach = {"array": values(high - middle), "arrayminus": values(middle - low)}
        chart.data[-1]["error_y"] = reach | {"color": MODEL}
    return chart


def _duration(plan: SeriesPlan) -> Chart:
    caption = "For how much of the time a load is exceeded, in up to the first twelve months."
    chart = Chart("Load duration curve", caption, height=300)
    chart.x_axis("share of the time", ticksuffix="%")
    chart.y_axis(plan.series.label("load"))
    return _fanned(chart, plan.duration)
