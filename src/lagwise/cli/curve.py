"""A forecast's curve in the terminal."""

import numpy as np
from numpy.typing import ArrayLike

from lagwise.cli.console import out, say
from lagwise.report.svg import Plot

HEIGHT, WIDTH = 12, 96
_UNICODE, _ASCII = "●○·░│└─", "*o.:|+-"


def show_curve(plot: Plot) -> None:
    """The forecast, the two curves that follow it in `plot`, and its widest band."""
    *marks, shade, side, corner, floor = tuple(_ASCII if out.options.ascii_only else _UNICODE)
    lines = [curve for curve in plot.drawn if curve.upper is None][: len(marks)]
    bands = [curve for curve in plot.drawn if curve.upper is not None][-1:]
    plot = Plot(plot.times, plot.step, [*lines, *bands])
    (low, high), ticks, count = plot.limits, plot.y_ticks(5), len(plot.times)
    margin = max(map(len, ticks.values()))
    room = max(12, min(out.width - margin - 3, WIDTH))
    width = count * min(room // count, 4) or room
    first = np.arange(width) * count // width

    def rows_of(values: ArrayLike) -> np.ndarray:
        """By column, the line from the top. Of several intervals, the highest shows."""
        own = np.fmax.reduceat(np.asarray(values, dtype=float), first)
        return np.floor(HEIGHT * (high - own) / (high - low))

    cells, line = np.full((HEIGHT, width), " "), np.arange(HEIGHT)[:, None]
    for band in bands:
        assert band.upper is not None
        cells[(line >= rows_of(band.upper)) & (line <= rows_of(band.values))] = shade
    for curve, mark in reversed([*zip(lines, marks, strict=False)]):
        cells[line == rows_of(curve.values)] = mark
    labels = {int(HEIGHT * (high - tick) / (high - low)): text for tick, text in ticks.items()}
    for number, row in enumerate(cells):
        say(f"{labels.get(number, ''):>{margin}} {side}{''.join(row)}".rstrip())
    say(f"{'':{margin}} {corner}{floor * width}")
    axis = ""
    for at, text in plot.x_ticks().items():
        if (column := at * width // count) >= len(axis) and column + len(text) <= room:
            axis = f"{axis:{column}}{text} "
    say(f"{'':{margin + 2}}{axis}".rstrip())
    keys = [*zip(marks, lines, strict=False), *((shade, band) for band in bands)]
    say(f"{'':{margin + 2}}{'   '.join(f'{mark} {curve.name}' for mark, curve in keys)}")
