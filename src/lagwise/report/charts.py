"""A chart in the report's style, drawn from pandas series, with labels that stay text.

It holds Plotly's plain JSON form, which is built many times faster than Plotly's objects.
"""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.clock.grid import Span

MODEL, ACTUAL, NAIVE, ALERT, GRID = "#1f66c1", "#1b2430", "#8d97a5", "#c8501e", "#e8ebf0"
PALE = "#c3cad4"
PALETTE = (MODEL, "#e08a1e", "#1a9278", "#9356b5", "#c23b55", "#58b0dd", "#7d6b3a", "#5b6676")
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"
_LAYOUT: dict[str, Any] = {
    "height": 270,
    "font": {"family": FONT, "size": 12, "color": "#4a5565"},
    "margin": {"l": 8, "r": 12, "t": 12, "b": 8},
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "hovermode": "x unified",
    "hoverlabel": {"bgcolor": "white", "bordercolor": "#c9d0da", "namelength": -1},
    "dragmode": False,
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
}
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


class Chart:
    """Each trace is a series over its index. Titles and names are plain text.

    Further keywords are Plotly's, and a user's text in them must have passed `label`.
    """

    def __init__(self, title: str, caption: str = "", **layout: Any) -> None:
        self.title, self.caption = title, caption
        self.data: list[dict[str, Any]] = []
        x = _AXIS | {"showgrid": False, "showline": True, "linecolor": "#b9c1cc"}
        y = _AXIS | {"hoverformat": ",.4~r", "separatethousands": True}
        self.layout: dict[str, Any] = _LAYOUT | {"xaxis": x, "yaxis": y} | layout

    def x_axis(self, title: str = "", **options: Any) -> None:
        self.layout["xaxis"] |= _titled(title) | options

    def y_axis(self, title: str = "", **options: Any) -> None:
        self.layout["yaxis"] |= _titled(title) | options

    def time_axis(self, step: Span, **options: Any) -> None:
        form = {"minute": "%a %-d %b %Y %H:%M", "day": "%a %-d %b %Y", "month": "%b %Y"}[step.unit]
        self.x_axis(type="date", hoverformat=form, tickformatstops=_DATE_TICKS)
        self.x_axis(**options)

    def line(
        self, name: str, y: pd.Series, colour: str, width: float = 1.8, **options: Any
    ) -> None:
        """With markers if it has few points. The option `line` adds to its stroke."""
        stroke = {"color": colour, "width": width, **options.pop("line", {})}
        mode = "lines+markers" if width and len(y) <= 16 else "lines"
        self._add("scatter", name, y, {"mode": mode, "line": stroke} | options)

    def dots(self, name: str, y: pd.Series, colour: str, size: int = 7, **options: Any) -> None:
        marker = {"color": colour, "size": size, "symbol": options.pop("symbol", "circle")}
        self._add("scatter", name, y, {"mode": "markers", "marker": marker} | options)

    def bars(self, name: str, y: pd.Series, colour: str) -> None:
        self._add("bar", name, y, {"marker": {"color": colour, "line": {"width": 0}}})

    def band(self, name: str, edges: pd.DataFrame, opacity: float) -> None:
        """Shade the space between two columns, as one entry of the legend, if they have values."""
        fill: dict[str, Any] = {"fill": "tonexty", "fillcolor": f"rgba(31,102,193,{opacity})"}
        if edges.notna().any(axis=None):
            for edge, own in zip(edges, [{"showlegend": False}, fill], strict=True):
                hover = f"%{{y}}<extra>{edge}</extra>"
                self.line(name, edges[edge], MODEL, 0, legendgroup=name, hovertemplate=hover, **own)

    def _add(self, kind: str, name: str, y: pd.Series, options: dict[str, Any]) -> None:
        if isinstance(y.index, pd.DatetimeIndex):
            # When the clock goes back, both passes through the hour stand at the same place.
            y = y.tz_localize(None).sort_index(kind="stable")
            # As text, which no browser shifts to its own zone.
            x = np.datetime_as_string(y.index.to_numpy(), unit="m").tolist()
        else:
            x = values(y.index) if y.index.dtype == float else y.index.tolist()
        self.data.append({"type": kind, "name": label(name, 48), "x": x, "y": values(y)} | options)


def _titled(title: str) -> dict[str, Any]:
    return {"title": {"text": label(title, 44), "font": {"size": 12}, "standoff": 8}}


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
    return list(np.where(known, np.round(array, decimals), np.array(None)).tolist())


def ranking(
    title: str, caption: str, amounts: pd.Series, chosen: Sequence[bool], *, axis: str
) -> Chart:
    """Horizontal bars named by the index of `amounts`, with the `chosen` ones in colour."""
    rows = list(range(len(amounts)))
    chart = Chart(title, caption, height=max(170, 70 + 19 * len(rows)), hovermode="closest")
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": values(amounts),
        "y": rows,
        "hovertext": [label(name) for name in amounts.index],
        "hovertemplate": "%{hovertext}: %{x}<extra></extra>",
        "marker": {"color": [MODEL if taken else PALE for taken in chosen]},
    }
    chart.data.append(trace)
    chart.x_axis(axis, showgrid=True)
    names = [label(name, 28) for name in amounts.index]
    chart.y_axis(tickvals=rows, ticktext=names)
    chart.y_axis(autorange="reversed", showgrid=False, zeroline=False)
    return chart
