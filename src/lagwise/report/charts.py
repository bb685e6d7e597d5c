"""What all charts share: colours, axes and safe labels.

A chart holds Plotly's plain JSON form, which is built many times faster than its objects.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.clock.grid import Span

Trace = dict[str, Any]

MODEL, ACTUAL, NAIVE, ALERT, GRID = "#1f66c1", "#1b2430", "#8d97a5", "#c8501e", "#e8ebf0"
PALETTE = (MODEL, "#e08a1e", "#1a9278", "#9356b5", "#c23b55", "#58b0dd", "#7d6b3a", "#5b6676")
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"
_AXIS = {
    "automargin": True,
    "ticklabelstandoff": 4,
    "gridcolor": GRID,
    "zerolinecolor": "#b9c1cc",
    "fixedrange": True,
}
_DATE_TICKS = [
    {"dtickrange": [None, 43_200_000], "value": "%H:%M\n%a %-d %b"},
    {"dtickrange": [86_400_000, 259_200_000], "value": "%a %-d\n%b %Y"},
    {"dtickrange": [259_200_001, 1_209_600_000], "value": "%-d %b\n%Y"},
    {"dtickrange": ["M1", "M6"], "value": "%b\n%Y"},
]


@dataclass(frozen=True)
class Chart:
    """`title` and `caption` are plain text. Text within `data` and `layout` has passed `label`."""

    title: str
    caption: str
    data: list[Trace]
    layout: dict[str, Any]


def chart(
    title: str,
    caption: str,
    data: list[Trace],
    *,
    x: dict[str, Any] | None = None,
    y: dict[str, Any] | None = None,
    **layout: Any,
) -> Chart:
    """A chart in the report's style. The axes' titles are given as plain text."""
    style = {
        "height": 270,
        "font": {"family": FONT, "size": 12, "color": "#4a5565"},
        "margin": {"l": 8, "r": 12, "t": 12, "b": 8},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "x unified",
        "hoverlabel": {"bgcolor": "white", "bordercolor": "#c9d0da", "namelength": -1},
        "dragmode": False,
        "showlegend": sum(trace.get("showlegend", True) for trace in data) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": _axis({"showgrid": False, "showline": True, "linecolor": "#b9c1cc", **(x or {})}),
        "yaxis": _axis({"hoverformat": ",.4~r", "separatethousands": True, **(y or {})}),
    }
    return Chart(title, caption, data, style | layout)


def _axis(options: dict[str, Any]) -> dict[str, Any]:
    title = {"text": label(options.get("title", ""), 44), "font": {"size": 12}, "standoff": 8}
    if options.get("type") == "date" and "tickformat" not in options:
        options = options | {"tickformatstops": _DATE_TICKS}
    return _AXIS | options | {"title": title}


def label(text: object, longest: int = 200) -> str:
    """`text` for Plotly, which would otherwise read tags, templates and TeX in it."""
    plain = str(text)
    plain = plain if len(plain) <= longest else plain[: longest - 1] + "…"
    return html.escape(plain, quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def values(numbers: ArrayLike) -> list[float | None]:
    """Rounded to what a chart can show, which keeps the page small."""
    array = np.asarray(numbers, dtype=float)
    known = np.isfinite(array)
    sizes = np.abs(array[known & (array != 0)])
    decimals = 4 - int(np.floor(np.log10(np.median(sizes)))) if len(sizes) else 0
    rounded = np.round(array, decimals).astype(object)
    rounded[~known] = None
    return list(rounded.tolist())


def times(wall: pd.Series | pd.DatetimeIndex) -> list[str]:
    """Local times as text, which no browser shifts to its own zone."""
    return list(np.datetime_as_string(wall.to_numpy(), unit="m").tolist())


def line(name: str, x: Sequence[Any], y: ArrayLike, colour: str, **style: Any) -> Trace:
    """A line, with markers if it has few points. `style` is the line's."""
    return {
        "type": "scatter",
        "mode": "lines+markers" if len(x) <= 16 else "lines",
        "name": label(name, 48),
        "x": x,
        "y": values(y),
        "line": {"color": colour, "width": 1.8, **style},
    }


def dots(name: str, x: Sequence[Any], y: ArrayLike, colour: str, **style: Any) -> Trace:
    """Markers. `style` is theirs."""
    marker = {"color": colour, "size": 7, **style}
    return line(name, x, y, colour) | {"mode": "markers", "marker": marker}


def bars(name: str, x: Sequence[Any], y: ArrayLike, colour: str | list[str]) -> Trace:
    marker = {"color": colour, "line": {"width": 0}}
    return {"type": "bar", "name": label(name, 48), "x": x, "y": values(y), "marker": marker}


def band(lower: Trace, upper: Trace, opacity: float) -> list[Trace]:
    """Two lines with the space between them shaded, as one entry of the legend."""
    fill = {"fill": "tonexty", "fillcolor": f"rgba(31,102,193,{opacity})"}
    return [lower | {"showlegend": False}, upper | fill]


def time_axis(step: Span) -> dict[str, Any]:
    forms = {"minute": "%a %-d %b %Y %H:%M", "day": "%a %-d %b %Y", "month": "%b %Y"}
    return {"type": "date", "hoverformat": forms[step.unit]}


def ranking(
    title: str, caption: str, amounts: pd.Series, chosen: Sequence[bool], *, axis: str
) -> Chart:
    """Horizontal bars named by the index of `amounts`, with the `chosen` ones in colour."""
    rows = list(range(len(amounts)))
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": values(amounts),
        "y": rows,
        "hovertext": [label(name) for name in amounts.index],
        "hovertemplate": "%{hovertext}: %{x}<extra></extra>",
        "marker": {"color": [MODEL if taken else "#c3cad4" for taken in chosen]},
    }
    names = {"tickvals": rows, "ticktext": [label(name, 28) for name in amounts.index]}
    return chart(
        title,
        caption,
        [trace],
        x={"title": axis, "showgrid": True},
        y={**names, "autorange": "reversed", "showgrid": False, "zeroline": False},
        height=max(170, 70 + 19 * len(rows)),
        hovermode="closest",
    )


def level(y: float) -> dict[str, Any]:
    """A dotted line across a chart, for its `shapes`."""
    stroke = {"color": ACTUAL, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": stroke}
