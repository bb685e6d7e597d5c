"""Small charts as SVG, which need no script and take a few kilobytes.

Text is placed in percent and curves are stretched, so a chart fits any width with legible labels.
pygal draws at a fixed size, and with it a page takes three times the time and twice the bytes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from lagwise.clock.grid import Span
from lagwise.report import words
from lagwise.report.charts import ACTUAL, ALERT, FONT, GRID

OUTER, INNER = "#dfeaf8", "#c2d7f2"
"""The colours of the 90% and the 80% interval."""
MAX_POINTS = 400
"""Of a curve. A longer one keeps each stretch's lowest and highest."""


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    values: ArrayLike
    colour: str
    width: float = 1.5
    dashed: bool = False
    upper: ArrayLike | None = None
    """With it, this is a band from `values` up to here."""

    @property
    def key(self) -> Markup:
        """Its sample in a legend."""
        stroke = self.stroke(self.width if self.upper is None else 10)
        return Markup(f'<svg width="24" height="12"><path d="M1 6H23" {stroke}/></svg>')

    def stroke(self, width: float) -> str:
        ends = ' stroke-linecap="round"' if self.upper is None else ""
        dashes = ' stroke-dasharray="6 4"' if self.dashed else ""
        return f'stroke="{self.colour}" stroke-width="{width}"{ends}{dashes}'


@dataclass(frozen=True, eq=False)
class Plot:
    """Curves over the same intervals, the uppermost first."""

    times: pd.DatetimeIndex
    """On the series' clock."""
    step: Span
    curves: Sequence[Curve]

    @cached_property
    def drawn(self) -> list[Curve]:
        return [curve for curve in self.curves if np.isfinite(curve.values).any()]

    @cached_property
    def limits(self) -> tuple[float, float]:
        edges = (edge for c in self.drawn for edge in (c.values, c.upper) if edge is not None)
        values = np.concatenate([[np.nan], *edges])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        margin = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1
        return float(low - margin), float(high + margin)

    def y_ticks(self, most: int = 6) -> dict[float, str]:
        low, high = self.limits
        size = 10.0 ** math.floor(math.log10((high - low) / most))
        size *= next(k for k in (1, 2, 5, 10) if (high - low) / (k * size) <= most)
        ticks = size * np.arange(math.ceil(low / size), math.floor(high / size) + 1)
        return {tick: words.number(tick, 1, like=1.01 * size) for tick in ticks.tolist()}

    def x_ticks(self, most: int = 5) -> dict[int, str]:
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

    def inline(self) -> Markup:
        """It fills its box, and its labels lie outside, to the left and below."""
        (low, high), axes = self.limits, ""
        for tick, label in self.y_ticks().items():
            y, colour = f"{100 * (high - tick) / (high - low):.1f}%", GRID if tick else "#9aa4b2"
            axes += f'<line x2="100%" y1="{y}" y2="{y}" stroke="{colour}"/>'
            axes += _text(-6, y, label, 'dy="4" text-anchor="end"')
        for at, label in self.x_ticks().items():
            x = f"{100 * (at + 0.5) / len(self.times):.1f}%"
            axes += f'<line x1="{x}" x2="{x}" y2="100%" stroke="{GRID}"/>'
            axes += _text(x, "100%", label, 'dy="17" text-anchor="middle"')
        box = 'width="100%" height="100%" overflow="visible" aria-hidden="true"'
        return Markup(f"<svg {box}>{axes}{self.paths()}</svg>")

    def picture(self, title: str, figures: str, warnings: Sequence[str]) -> str:
        """A file of its own, with a legend, under a few lines of text."""
        parts = [_text(16, 28, title, f'font-size="18" font-weight="700" fill="{ACTUAL}"')]
        for number, text in enumerate([figures, *warnings]):
            parts += [_text(16, 50 + 20 * number, text, f'fill="{ALERT if number else ACTUAL}"')]
        for number, curve in enumerate(self.drawn):
            x, y = 16 + 210 * (number % 4), 66 + 20 * (len(warnings) + number // 4)
            parts += [
                f'<g transform="translate({x} {y})">{curve.key}{_text(29, 11, curve.name)}</g>'
            ]
        box = f'<svg x="80" y="{y + 28}" width="750" height="{402 - y}" overflow="visible">'
        return (
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 860 460" width="860" '
            f'height="460" font-family="{FONT}" font-size="13" fill="#5b6676">'
            f'<rect width="860" height="460" fill="white"/>{"".join(parts)}'
            f"{box}{self.inline()}</svg></svg>"
        )

    def paths(self, size: int = 1000, most: int = MAX_POINTS) -> Markup:
        """The curves alone, on a grid of `size` that is stretched to fill their box."""
        paths = ""
        for curve in reversed(self.drawn):
            runs, fill, width = list(self._runs(curve.values, size, most)), "none", curve.width
            # Where no two values adjoin, a line is its dots, and a band its bars.
            apart = all(len(run) == 1 for run in runs)
            if curve.upper is None:
                runs = [run if len(run) > 1 else run * 2 for run in runs]
                width = 3 + 2 * width if apart else width
            else:
                uppers = self._runs(curve.upper, size, most)
                runs = [low + high[::-1] for low, high in zip(runs, uppers, strict=False)]
                fill, width = curve.colour, 16 * apart
            outline = "".join(f"M{' '.join(run)}" for run in runs)
            paint = f'fill="{fill}" {curve.stroke(width)} vector-effect="non-scaling-stroke"'
            paths += f'<path d="{outline}" {paint}/>'
        box = f'viewBox="0 0 {size} {size}" preserveAspectRatio="none" overflow="visible"'
        return Markup(f'<svg class="curves" {box} stroke-linejoin="round">{paths}</svg>')

    def _runs(self, values: ArrayLike, size: int, most: int) -> Iterator[list[str]]:
        """The points of each unbroken stretch."""
        low, high = self.limits
        y = size * (high - np.asarray(values, dtype=float)) / (high - low)
        known = np.flatnonzero(np.isfinite(y))
        for run in filter(len, np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)):
            if len(y) > most:
                parts = np.array_split(run, math.ceil(len(run) * most / len(y) / 2))
                run = np.unique([part[[y[part].argmin(), y[part].argmax()]] for part in parts])
            yield [f"{size * (at + 0.5) / len(y):.0f} {y[at]:.0f}" for at in run.tolist()]


def _text(x: object, y: object, text: str, more: str = "") -> str:
    # XML has no way to write most control characters.
    plain = "".join(c if c.isprintable() else " " for c in text)
    return f'<text x="{x}" y="{y}" {more}>{escape(plain)}</text>'
