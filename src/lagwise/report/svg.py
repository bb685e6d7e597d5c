"""Small charts as SVG, drawn by pygal. They need no script, unlike the report's Plotly charts."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from numpy.typing import ArrayLike

from lagwise.arrays import Floats
from lagwise.clock.span import Span
from lagwise.report import words
from lagwise.report.charts import ACTUAL, ALERT, FONT, GRID

OUTER, INNER = "#dfeaf8", "#c2d7f2"
"""The colours of the 90% and the 80% interval."""
_CSS = (
    f"text{{fill:#5b6676;stroke:none}} .background{{fill:white}} .axis .line{{stroke:{GRID}}}"
    f".y text{{text-anchor:end}} .x text,.title{{text-anchor:middle}} .title{{fill:{ACTUAL}}}"
    f".title:first-child{{font-weight:700}} .title:nth-child(n+3){{fill:{ALERT}}}"
)


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    values: ArrayLike
    colour: str
    width: float = 1.5
    dashed: bool = False
    upper: ArrayLike | None = None
    """With it, this is a band from `values` up to here."""

    def points(self, most: int) -> list[tuple[int, float | None]]:
        """By interval, a line or the outline of a band. A point without a value ends a stretch."""
        points: list[tuple[int, float | None]] = []
        values = np.asarray(self.values, dtype=float)
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(values)):  # type: ignore[no-untyped-call]
            points += _thinned(values, run, most)
            if self.upper is not None:
                points += _thinned(np.asarray(self.upper, dtype=float), run, most)[::-1]
            points.append((run.start, None))
        return points


@dataclass(frozen=True, eq=False)
class Plot:
    """Curves over the same intervals, the uppermost first."""

    times: pd.DatetimeIndex
    """On the series' clock."""
    step: Span
    curves: Sequence[Curve]

    @property
    def drawn(self) -> list[Curve]:
        return [curve for curve in self.curves if np.isfinite(curve.values).any()]

    def svg(self, width: int, height: int, **options: Any) -> Markup:
        """The chart, to be put into a page. `options` are pygal's."""
        import pygal  # type: ignore[import-untyped]

        sizes = {"label_font_size": 12, "major_label_font_size": 12, "title_font_size": 15}
        style = pygal.style.Style(font_family=FONT, legend_font_size=13, **sizes)
        frame = {"show_legend": False, "margin": 6, "margin_right": 18} | options
        chart = pygal.XY(width=width, height=height, style=style, js=[], css=[], **frame)
        chart.x_labels = [{"value": at, "label": text} for at, text in self._ticks().items()]
        chart.xrange, chart.truncate_label = (-0.5, len(self.times) - 0.5), -1
        chart.min_scale, chart.max_scale = 2, 6
        chart.value_formatter = lambda value: f"{value:,.10g}".replace("-", "−")
        css, chart.uuid = _CSS, chart.uuid[:8]
        for number, curve in enumerate(reversed(self.drawn)):
            points, band = curve.points(width // 4), curve.upper is not None
            # Where no two values adjoin, a line is its dots, and a band its bars.
            apart = not np.isfinite(np.diff(curve.values)).any()
            chart.add(curve.name, points, show_dots=apart and not band, allow_interruptions=True)
            own = f"#chart-{chart.uuid} .color-{number}"
            css += (
                f"{own}{{stroke:{curve.colour};fill:{curve.colour}}}"
                f"{own} path{{fill:{curve.colour if band else 'none'};"
                f"stroke-width:{16 * apart if band else curve.width};stroke-linejoin:round;"
                f"stroke-dasharray:{'6 4' if curve.dashed else 'none'}}}"
            )
        chart.config.css.append(f"inline:{css}")
        text = chart.render(is_unicode=True, disable_xml_declaration=True)
        # Without pygal's script and its millionths of a pixel, a chart is half the size.
        text = re.sub(r"<script.*?</script>|<!--.*?-->", "", text)
        return Markup(re.sub(r"<[^>]*>", lambda tag: re.sub(r"(\.\d)\d+", r"\1", tag[0]), text))

    def picture(self, *lines: str) -> str:
        """A file of its own, with a legend, under a title, a line of figures and any alerts."""
        # XML has no way to write most control characters.
        title = "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
        legend = {"show_legend": True, "legend_at_bottom": True, "truncate_legend": -1}
        return str(self.svg(860, 460, title=title, explicit_size=True, margin=16, **legend))

    def _ticks(self, most: int = 5) -> dict[int, str]:
        """By interval: round hours where the whole is a day or two, and else dates."""
        wall, everywhere = self.times.tz_localize(None), np.arange(len(self.times))
        hours = len(wall) * self.step.minutes / 60
        if self.step.unit == "minute" and hours <= 60:
            every = next(k for k in (5, 15, 30, 60, 120, 180, 360, 720) if hours * 60 / k <= most)
            minute = np.asarray(wall.hour * 60 + wall.minute)
            at = everywhere[(minute % every == 0) & ~wall.duplicated()]
            at, dated = at if len(at) else everywhere[:1], wall[0].date() != wall[-1].date()
            forms = {i: "%a" if dated and not minute[i] else "%H:%M" for i in at.tolist()}
            return {i: wall[i].strftime(form) for i, form in forms.items()}
        at = everywhere[~wall.normalize().duplicated()]
        at = at[:: math.ceil(len(at) / (most - 1))]
        yearless = self.step.unit != "month" and hours < 24 * 300
        return {i: words.date(wall[i], self.step)[: -5 if yearless else None] for i in at.tolist()}


def sparkline(curves: Mapping[str, Floats]) -> Markup:
    """Tiny curves, by colour. Not by pygal: a thousand of its own take 2 s and 8 MB."""
    low, high = np.nanmin([*curves.values()]), np.nanmax([*curves.values()])
    lines = ""
    for colour, given in curves.items():
        values = np.resize(given, max(2, len(given)))
        x, y = np.linspace(0, 99, len(values)), 49 - 48 * (values - low) / (high - low or 1)
        kept = np.flatnonzero(np.isfinite(y))[:: math.ceil(len(y) / 96)]
        points = " ".join(f"{x[at]:.0f},{y[at]:.0f}" for at in kept)
        lines += f'<polyline stroke="{colour}" points="{points}"/>'
    return Markup(
        f'<svg class="spark" viewBox="0 0 99 50" preserveAspectRatio="none">{lines}</svg>'
    )


def _thinned(values: Floats, run: slice, most: int) -> list[tuple[int, float]]:
    """The points of `run`. Of a long curve, the lowest and highest of each of `most` stretches."""
    kept = np.arange(run.start, run.stop)
    if len(values) > 2 * most:
        parts = np.array_split(kept, math.ceil(len(kept) * most / len(values)))
        kept = np.unique([part[[values[part].argmin(), values[part].argmax()]] for part in parts])
    return list(zip(kept.tolist(), values[kept].tolist(), strict=True))
