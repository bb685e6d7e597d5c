"""Charts of what the model leaves unexplained."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.span import seasons
from lagwise.report import charts, words
from lagwise.report.charts import MODEL, NAIVE, Chart, chart
from lagwise.report.scored import Scored

_ERROR = "actual − forecast"


def residuals(scored: Scored) -> dict[str, Chart | None]:
    name, against = "temperature", scored.temperature
    if against is None:
        name, against = "forecast load", scored.table["forecast"]
    return {
        "tracking_signal": _tracking_signal(scored),
        "residuals": _histogram(scored),
        "residual_autocorrelation": _autocorrelation(scored),
        "residual_spread": _spread(scored, against, name),
    }


def _tracking_signal(scored: Scored) -> Chart:
    error = scored.table["error"]
    sums = pd.DataFrame({"error": error, "size": error.abs()}).groupby(scored.table["day"]).sum()
    window = 7 if scored.period == "day" and len(sums) < 120 else 28
    window = window if scored.period == "day" else 6
    x = charts.times(sums.index)
    recent, total = sums.rolling(window).sum(), sums.cumsum()
    traces = [charts.line("Since the start", x, total["error"] / total["size"], NAIVE)]
    if len(sums) > window:
        name = f"Last {window} {scored.period}s"
        traces.insert(0, charts.line(name, x, recent["error"] / recent["size"], MODEL))
    return chart(
        "Tracking signal",
        "The errors' sum over the sum of their sizes: +1 is always too low, −1 always too high.",
        traces,
        x={"type": "date"},
        y={"range": [-1.05, 1.05], "hoverformat": "+.2f"},
    )


def _histogram(scored: Scored) -> Chart:
    error = scored.table["error"].dropna()
    # A few wild errors would squeeze the rest into one bar.
    reach = float(error.abs().quantile(0.998, interpolation="higher")) or 1.0
    bins = 2 * int(np.clip(np.sqrt(len(error)) / 2, 4, 30)) + 1
    counts, edges = np.histogram(error.clip(-reach, reach), bins, (-reach, reach))
    low, high = (words.number(value, signed=True) for value in error.quantile([0.05, 0.95]))
    centres = charts.values((edges[1:] + edges[:-1]) / 2)
    return chart(
        "Spread of the errors",
        f"Nine in ten lie between {low} and {high}. The outer bars hold all beyond them.",
        [charts.bars("Share", centres, 100 * counts / len(error), MODEL)],
        x={"title": _ERROR, "hoverformat": ",.3~r"},
        y={"ticksuffix": "%", "hoverformat": ".1f"},
        bargap=0.08,
    )


def autocorrelation(errors: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`, by FFT. A missing error counts as the mean."""
    centred = np.nan_to_num(errors - np.nanmean(errors))
    size = 1 << (2 * len(centred)).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2)
    return np.asarray(sums[1 : lags + 1] / sums[0])


def _autocorrelation(scored: Scored) -> Chart | None:
    step, line = scored.step, scored.line
    # On the series' own grid, since a stride longer than the horizon leaves gaps.
    grid = scored.run.series.frame.index
    grid = grid[(grid >= line["time"].iloc[0]) & (grid <= line["time"].iloc[-1])]
    errors = line.set_index("time")["error"].reindex(grid)
    cycle = seasons(step)[-1]
    lags = min(cycle + cycle // 7 if step.unit == "minute" else 2 * cycle, len(errors) // 3)
    if lags < 3 or not errors.std() > 0:
        return None
    size = step.minutes / 1440 if step.unit == "minute" else step.count
    x = charts.values(size * np.arange(1, lags + 1))
    draw = charts.line if lags > 30 else charts.bars
    return chart(
        "Autocorrelation of the errors",
        "Errors of one forecast go together. Past the horizon, a peak is a pattern left unused.",
        [draw("Correlation", x, autocorrelation(errors.to_numpy(), lags), MODEL)],
        x={
            "title": "months apart" if step.unit == "month" else "days apart",
            "hoverformat": ".3~r",
        },
        y={"hoverformat": ".2f", "rangemode": "tozero"},
    )


def _spread(scored: Scored, against: pd.Series, name: str) -> Chart | None:
    points = pd.DataFrame({"x": against, "error": scored.table["error"]}).dropna()
    groups = min(25, len(points) // 8, points["x"].nunique())
    if groups < 3:
        return None
    grouped = points.groupby(pd.qcut(points["x"], groups, labels=False, duplicates="drop"))
    x, error = charts.values(grouped["x"].median()), grouped["error"]
    low, high = (
        charts.line(edge, x, error.quantile(share), MODEL, width=0) | {"mode": "lines"}
        for edge, share in (("10th percentile", 0.1), ("10th to 90th percentile", 0.9))
    )
    return chart(
        f"Error against {name}",
        "A mean away from zero shows where the model is too low (+) or too high (−).",
        [*charts.band(low, high, 0.15), charts.line("Mean", x, error.mean(), MODEL)],
        x={"title": name, "zeroline": False},
        y={"title": _ERROR},
    )
