"""Small charts as SVG, which need no script and take a few kilobytes.

Text is placed in percent and curves are stretched, so a chart fits any width with legible labels.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from lagwise.arrays import Floats
from lagwise.clock.span import Span
from lagwise.report import words
from lagwise.report.charts import ACTUAL, FONT, GRID

MAX_POINTS = 400
"""Of a curve. A longer one keeps each stretch's lowest and highest."""
_SIZE, _QUIET = 1000, "#5b6676"
_DASHES = {"line": "", "dashed": ' stroke-dasharray="6 4"', "dotted": ' stroke-dasharray="1 4"'}


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    values: ArrayLike
    colour: str
    style: Literal["line", "dashed", "dotted"] = "line"
    width: float = 1.5
    upper: ArrayLike | None = None
    """With it, this is a band from `values` up to here."""

    @property
    def key(self) -> Markup:
        """Its sample in a legend."""
        stroke = (
            _stroke(self) if self.upper is None else f'stroke="{self.colour}" stroke-width="10"'
        )
        return Markup(f'<svg width="24" height="12"><path d="M1 6H23" {stroke}/></svg>')


@dataclass(frozen=True, eq=False)
class Plot:
    """Curves over the same intervals, the uppermost first."""

    times: pd.DatetimeIndex
    """On the series' clock."""
    step: Span
    curves: Sequence[Curve]

    @property
    def drawn(self) -> list[Curve]:
        return [curve for curve in self.curves if np.isfinite(_floats(curve.values)).any()]

    @property
    def limits(self) -> tuple[float, float]:
        edges = (edge for c in self.drawn for edge in (c.values, c.upper) if edge is not None)
        values = np.concatenate([[np.nan], *map(_floats, edges)])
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
        start = (
            '<svg class="plot" width="100%" height="100%" overflow="visible" aria-hidden="true">'
        )
        return Markup(f"{start}{''.join(self._axes())}{self._curves()}</svg>")

    def sparkline(self) -> Markup:
        return Markup(f'<svg class="spark" aria-hidden="true">{self._curves(100, 48)}</svg>')

    def picture(self, title: str, lines: Sequence[tuple[str, str]]) -> str:
        """A file of its own, under a title and `lines` of text with their colours."""
        parts = [_text(16, 28, title, f'font-size="18" font-weight="700" fill="{ACTUAL}"')]
        parts += [_text(16, 50 + 20 * n, t, f'fill="{c}"') for n, (t, c) in enumerate(lines)]
        x, y = 16, 46 + 20 * len(lines)
        for curve in self.drawn:
            if x + (width := 44 + 7 * len(curve.name)) > 860:
                x, y = 16, y + 20
            parts += [f'<g transform="translate({x} {y})">{curve.key}</g>']
            parts += [_text(x + 29, y + 11, curve.name)]
            x += width
        box = f'<svg x="80" y="{y + 28}" width="750" height="{382 - y}" overflow="visible">'
        return (
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 860 440" width="860" '
            f'height="440" font-family="{FONT}" font-size="13" fill="{_QUIET}">'
            f'<rect width="860" height="440" fill="white"/>{"".join(parts)}'
            f"{box}{self.inline()}</svg></svg>"
        )

    def _axes(self) -> Iterator[str]:
        low, high = self.limits
        for tick, label in self.y_ticks().items():
            y, colour = f"{100 * (high - tick) / (high - low):.1f}%", GRID if tick else "#9aa4b2"
            yield f'<line x2="100%" y1="{y}" y2="{y}" stroke="{colour}"/>'
            yield _text(-6, y, label, 'dy="4" text-anchor="end"')
        for at, label in self.x_ticks().items():
            x = f"{100 * (at + 0.5) / len(self.times):.1f}%"
            yield f'<line x1="{x}" x2="{x}" y2="100%" stroke="{GRID}"/>'
            yield _text(x, "100%", label, 'dy="17" text-anchor="middle"')

    def _curves(self, size: int = _SIZE, most: int = MAX_POINTS) -> str:
        low, high = self.limits

        def runs(values: ArrayLike) -> list[list[str]]:
            """The points of each unbroken stretch."""
            y = size * (high - _floats(values)) / (high - low)
            at = np.flatnonzero(np.isfinite(y))
            return [
                [f"{size * (i + 0.5) / len(y):.0f} {y[i]:.0f}" for i in _thinned(run, y, most)]
                for run in np.split(at, np.flatnonzero(np.diff(at) > 1) + 1)
                if len(run)
            ]

        paths = []
        for curve in reversed(self.drawn):
            lines = runs(curve.values)
            if curve.upper is None:
                paint = f'fill="none" {_stroke(curve)}'
                dots = [line[0] for line in lines if len(line) == 1]
                round_ = f'stroke="{curve.colour}" stroke-width="{3 + 2 * curve.width}"'
                paths += [_path([[dot, dot] for dot in dots], f'{round_} stroke-linecap="round"')]
            else:
                lines = [a + b[::-1] for a, b in zip(lines, runs(curve.upper), strict=False)]
                # A band of one interval is a bar.
                width = 16 * all(len(line) == 2 for line in lines)
                paint = f'fill="{curve.colour}" stroke="{curve.colour}" stroke-width="{width}"'
            paths.append(_path(lines, paint))
        box = f'viewBox="0 0 {size} {size}" preserveAspectRatio="none" overflow="visible"'
        return f"<svg {box}>{''.join(paths)}</svg>"


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=float)


def _thinned(run: np.ndarray, y: Floats, most: int) -> list[int]:
    if len(y) <= most:
        return list(run)
    parts = np.array_split(run, math.ceil(len(run) * most / len(y) / 2))
    return sorted({i for part in parts for i in part[[y[part].argmin(), y[part].argmax()]]})


def _stroke(curve: Curve) -> str:
    shape = f'stroke-linecap="round" stroke-linejoin="round"{_DASHES[curve.style]}'
    return f'stroke="{curve.colour}" stroke-width="{curve.width}" {shape}'


def _path(lines: Sequence[Sequence[str]], paint: str) -> str:
    d = "".join(f"M{' '.join(line)}" for line in lines)
    return f'<path d="{d}" {paint} vector-effect="non-scaling-stroke"/>' if d else ""


def _text(x: object, y: object, text: str, more: str = "") -> str:
    # XML has no way to write most control characters.
    plain = "".join(c if c.isprintable() else " " for c in text)
    return f'<text x="{x}" y="{y}" {more}>{escape(plain)}</text>'
