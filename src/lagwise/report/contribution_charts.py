"""Charts of what each group of inputs contributed to the backtest's last forecast."""

from itertools import compress

import pandas as pd

from lagwise.report import charts, words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALETTE, Chart, chart
from lagwise.report.inputs import GROUPS, group_title
from lagwise.report.scored import Scored

_BASE = "The base is what the model forecasts with every input at its training mean."


def explanation(scored: Scored) -> dict[str, Chart]:
    """The last forecast beside its base, and what each group of inputs added to that."""
    parts = scored.run.evaluation.contributions
    if parts.empty:
        return {}
    parts = parts.assign(wall=parts["time"].dt.tz_localize(None)).sort_values("wall", kind="stable")
    groups = parts.drop(columns=["time", "wall", "base"])
    title = f"The forecast issued {words.moment(scored.table['issued'].iloc[-1], scored.step)}"
    if len(parts) == 1:
        return {"contributions": _waterfall(scored, title, parts["base"].iloc[0], groups.iloc[0])}

    x, axis = charts.times(parts["wall"]), charts.time_axis(scored.step)
    if len(x) <= 6 and scored.step.unit != "minute":
        x, axis = [words.date(time, scored.step) for time in parts["wall"]], {"type": "category"}
    actual = scored.line.set_index("time")["actual"].reindex(parts["time"])
    lines = [
        charts.line("Actual", x, actual, ACTUAL, width=1.4),
        charts.line("Forecast", x, parts["base"] + groups.sum(axis=1), MODEL),
        charts.line("Base", x, parts["base"], NAIVE, dash="dot"),
    ]
    # Bars at the same time would stack, so a repeated hour shows its first pass.
    once = ~parts["wall"].duplicated()
    at = list(compress(x, once))
    stack = [
        charts.bars(group_title(name), at, groups[name][once], PALETTE[number % len(PALETTE)])
        for number, name in enumerate(dict.fromkeys([*GROUPS, *groups]))
        if name in groups
    ]
    sizes = groups.abs().mean().sort_values(ascending=False)
    moves = [f"{group_title(name).lower()} {words.number(size)}" for name, size in sizes.items()]
    load = {"title": scored.load_label}
    return {
        "last_forecast": chart(title, _BASE, lines, x=axis, y=load),
        "contributions": chart(
            "What each group of inputs added to the base",
            f"Shapley values. Mean size: {words.listing(moves)}.",
            stack,
            x=axis,
            y=load,
            barmode="relative",
            bargap=0.15 if len(x) <= 60 else 0,
            showlegend=True,
        ),
    }


def _waterfall(scored: Scored, title: str, base: float, groups: pd.Series) -> Chart:
    """A forecast of one step, as the way from its base."""
    trace = {
        "type": "waterfall",
        "base": float(base),
        "x": [charts.label(group_title(name)) for name in groups.index],
        "y": charts.values(groups),
        "text": [words.number(value, signed=True) for value in groups],
        "textposition": "auto",
        "hoverinfo": "x+text",
        "width": 0.4,
        "increasing": {"marker": {"color": MODEL}},
        "decreasing": {"marker": {"color": ALERT}},
        "connector": {"line": {"color": NAIVE, "width": 1}},
    }
    ends = [words.number(value, 4) for value in (base, base + groups.sum())]
    caption = f"From a base of {ends[0]} to a forecast of {ends[1]}, by Shapley values. {_BASE}"
    return chart(title, caption, [trace], x={"type": "category"}, y={"title": scored.load_label})
