"""Charts of the load itself: the forecasts, the worst days, one forecast's parts, cleaning."""

from typing import Any

import pandas as pd

from lagwise.report import charts, words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALETTE, Chart, Trace, chart
from lagwise.report.inputs import GROUPS, group_title
from lagwise.report.scored import Scored
from lagwise.series import LOAD

MAX_POINTS = 40_000
"""More than a year of quarter hours. Past this a browser becomes slow."""
_MAX_MARKERS = 3_000
_BANDS = (("90% interval", "q05", "q95", 0.13), ("80% interval", "q10", "q90", 0.16))


def forecast(scored: Scored) -> Chart:
    """Forecast and actual over the test period, opened on its end."""
    rows = scored.line.tail(MAX_POINTS)
    caption = f"Times are on the clock of {scored.run.series.timezone}."
    if scored.overlapping:
        caption += " Forecasts overlap; each time shows the one issued longest before it."
    if len(rows) < len(scored.line):
        caption += f" Only the last {MAX_POINTS:,} steps are drawn; forecasts.csv has them all."
    x = _time_axis(scored) | {"fixedrange": False}
    days = 14 if scored.step.minutes >= 30 else 7
    start, end = rows["wall"].max() - pd.Timedelta(days=days), rows["wall"].max()
    if scored.step.unit == "minute" and start > rows["wall"].min():
        x["range"] = [str(start), str(end)]
    y = {"title": scored.load_label, "hoverformat": ",.5~r"}
    return chart(
        "Forecast and actual", caption, _banded(rows), x=x, y=y, height=370, dragmode="zoom"
    )


def worst_days(scored: Scored) -> dict[str, Chart]:
    """The four worst days, hour by hour."""
    if scored.step.unit != "minute":
        return {}
    found = {}
    for rank, (day, error) in enumerate(scored.worst["forecast"].head(4).items(), 1):
        found[f"worst_day_{rank}"] = chart(
            f"{day.day_name()} {words.date(day)}",
            f"{scored.measure.upper()} {scored.amount(error)}",
            _banded(scored.line[scored.line["day"] == day]),
            x=_time_axis(scored) | {"tickformat": "%H:%M", "nticks": 5},
            height=190,
            showlegend=False,
        )
    return found


def _time_axis(scored: Scored) -> dict[str, Any]:
    forms = {"minute": "%a %-d %b %Y %H:%M", "day": "%a %-d %b %Y", "month": "%b %Y"}
    return {"type": "date", "hoverformat": forms[scored.step.unit]}


def _banded(rows: pd.DataFrame) -> list[Trace]:
    # When the clock goes back, both passes through the hour stand at the same place.
    rows = rows.sort_values("wall", kind="stable")
    x = charts.times(rows["wall"])
    traces = []
    for name, low, high, opacity in _BANDS:
        if rows[low].isna().all():
            continue
        edge = {"mode": "lines", "legendgroup": name, "hoverinfo": "skip"}
        lower, upper = (charts.line(name, x, rows[q], MODEL, width=0) | edge for q in (low, high))
        fill = {"fill": "tonexty", "fillcolor": f"rgba(31,102,193,{opacity})"}
        traces += [lower | {"showlegend": False}, upper | fill]
    actual = charts.line("Actual", x, rows["actual"], ACTUAL, width=1.4) | {"legendrank": 1}
    return [
        *traces,
        charts.line("Forecast", x, rows["forecast"], MODEL) | {"legendrank": 2},
        actual,
    ]


def explanation(scored: Scored) -> dict[str, Chart]:
    """The last forecast beside its base, and what each group of inputs added to that."""
    parts = scored.run.evaluation.contributions
    if parts.empty:
        return {}
    parts = parts.assign(wall=parts["time"].dt.tz_localize(None)).sort_values("wall", kind="stable")
    groups = parts.drop(columns=["time", "wall", "base"])
    x, axis = charts.times(parts["wall"]), _time_axis(scored)
    if len(x) <= 6 and scored.step.unit != "minute":
        x, axis = [words.date(time, scored.step) for time in parts["wall"]], {"type": "category"}
    actual = scored.line.set_index("time")["actual"].reindex(parts["time"])
    lines = [
        charts.line("Actual", x, actual, ACTUAL, width=1.4),
        charts.line("Forecast", x, parts["base"] + groups.sum(axis=1), MODEL),
        charts.line("Base", x, parts["base"], NAIVE, dash="dot"),
    ]
    order = list(dict.fromkeys([*GROUPS, *groups]))
    # Bars at the same time would stack, so a repeated hour shows its first pass.
    once = ~parts["wall"].duplicated().to_numpy()
    at = [time for time, first in zip(x, once, strict=True) if first]
    stack = [
        charts.bars(group_title(name), at, groups[name][once], PALETTE[number % len(PALETTE)])
        for number, name in enumerate(order)
        if name in groups
    ]
    sizes = groups.abs().mean().sort_values(ascending=False)
    moves = [f"{group_title(name).lower()} {words.number(size)}" for name, size in sizes.items()]
    issued = words.moment(scored.table["issued"].iloc[-1], scored.step)
    return {
        "last_forecast": chart(
            f"The forecast issued {issued}",
            "The base is what the model forecasts with every input at its training mean.",
            lines,
            x=axis,
            y={"title": scored.load_label},
        ),
        "contributions": chart(
            "What each group of inputs added to the base",
            f"Shapley values. Mean size: {words.listing(moves)}.",
            stack,
            x=axis,
            y={"title": scored.load_label},
            barmode="relative",
            bargap=0.15 if len(x) <= 60 else 0,
            showlegend=True,
        ),
    }


def cleaning(scored: Scored) -> Chart | None:
    """The changed readings over the whole history."""
    series, changes = scored.run.series, scored.run.changes
    changes = changes[changes["column"] == scored.load_label]
    if changes.empty:
        return None
    caption = "Scores never use a filled or replaced value."
    if len(changes) > _MAX_MARKERS:
        every = -(-len(changes) // _MAX_MARKERS)
        changes, caption = changes.iloc[::every], f"{caption} One change in {every} is drawn."
    load = series.frame[LOAD].drop(scored.run.problem.cleaned.faults.index)
    days = load.index.tz_convert(series.timezone).tz_localize(None).normalize()
    means = load.groupby(days).mean()
    name = "Daily mean" if scored.step.unit == "minute" else "Load"
    x = charts.times(changes["time"].dt.tz_localize(None))
    reasons = {"hovertext": [charts.label(reason) for reason in changes["reason"]]}
    traces = [
        charts.line(name, charts.times(means.index), means, NAIVE, width=1.2),
        charts.dots("As read", x, changes["raw"], ALERT, symbol="x-thin-open") | reasons,
        charts.dots("After cleaning", x, changes["cleaned"], MODEL, size=4) | reasons,
    ]
    return chart(
        "Where the load was changed",
        caption,
        traces,
        x=_time_axis(scored),
        y={"title": scored.load_label},
        hovermode="closest",
    )
