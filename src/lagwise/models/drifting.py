"""The partially linear model with time in its kernel, for one slot with a row a day.

With `d` the days between two rows, and `f = exp(-d / (7·memory))`:

    (1 - drift·(1 - f))·RBF + (1 - drift/3·(1 - f))·linear part + 1 + noise·levels(d)

The levels are offsets that fade: one over `memory` days, one within days, one for each weekday.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from lagwise.arrays import Bools, Floats, Ints
from lagwise.errors import InputError
from lagwise.models.kernels import squared_norms
from lagwise.models.partially_linear import SINGULAR, PartiallyLinearSVM, precisions
from lagwise.models.rolling_fit import BLOCK, Panel, by_blocks, padded, rolling_forecasts
from lagwise.models.weighted_kernel import GAMMA, Basis, even_weights


@dataclass(frozen=True)
class Temper:
    """How a member departs from the model's parameters, by a factor on each."""

    cost: float = 1.0
    huber: float = 1.0
    drift: float = 0.0
    rows: float = 1.0
    weekdays: float = 0.0
    """The variance of each weekday's level, as a share of `level`."""
    evenness: float = 0.0
    """How far the learned weights go back to even: they suit the world they were learned in."""


SEAM = 1.5
"""How far off a jump may be, in deviations of the target."""
STEADY = Temper()
DRIFTING = Temper(cost=0.3, huber=0.7, drift=1.0, rows=0.6, weekdays=1.0, evenness=0.65)


@dataclass(frozen=True, eq=False)
class SlotDays:
    """A row for every day in turn, and the days to forecast."""

    X: Floats
    y: Floats
    usable: Bools
    doubt: Floats
    """A factor on each row's noise."""
    settled: Ints
    """The rows that set the scaling and the knots."""
    queries: Floats
    day: Ints
    """Each query's day, as a row."""
    seen: Ints
    """How many rows each query may learn from."""
    flags: Bools
    """The columns that are 0 or 1, and may matter although no settled row has a 1."""
    seams: Ints
    """The first rows after each jump in level."""
    cycle: int
    """Rows in a week."""


def forecast_days(model: PartiallyLinearSVM, temper: Temper, days: SlotDays) -> Floats:
    """Each query's forecast, from a fit to the rows that it has seen."""
    basis, settled = Basis.of(days.X[days.settled], model.bends), days.y[days.settled]
    basis = replace(basis, scale=np.where(days.flags, 0.5, basis.scale))
    even = even_weights(days.X.shape[1], len(model.bends))
    weights = even if model.weights is None else model.weights
    weights = weights ** (1 - temper.evenness) * even**temper.evenness
    # Most queries are their own day's row, which the factor has anyway.
    spare, rows = (days.queries != days.X[days.day]).any(axis=1), len(padded(days.y))
    asked = np.where(spare, rows + np.cumsum(spare) - 1, days.day)
    day = np.concatenate([np.arange(rows), padded(days.day[spare])])
    points = basis.points(np.concatenate([padded(days.X), padded(days.queries[spare])]))
    smooth = points * np.sqrt(weights[0] * model.gamma / GAMMA)
    linear = basis.expand(points) * np.sqrt(model.linear * basis.linear_weights(weights))
    # A jump's size was judged from one day, so the model learns what that got wrong.
    after = day[:, None] >= days.seams[days.seams > 0]
    linear = np.column_stack([linear, SEAM * after])

    # Weights that were learned from few days fit them too well, and make the noise look small.
    noise = model.noise / model.C / temper.cost * (1 + days.X.shape[1] / len(settled))
    age = np.maximum(0.5 - np.arange(len(days.y)) / (days.settled[-1] + 1), -0.5)
    ridge = noise * days.doubt * 2 ** (model.recency * age)
    centre, scale = settled.mean(), settled.std() or 1.0
    clip = model.huber and 2 * model.huber * temper.huber
    size = len(settled) + squared_norms(linear)[days.settled].sum()
    for dtype in precisions(noise * 2 ** (-model.recency / 2), size):
        fading = _fading(model, temper, days, noise).astype(dtype)
        panel = _panel(smooth.astype(dtype), linear.astype(dtype), fading, day)
        y = ((days.y - centre) / scale).astype(dtype)
        try:
            found = rolling_forecasts(panel, y, ridge, days.usable, asked, days.seen, clip)
        except linalg.LinAlgError:
            continue
        return np.asarray(centre + scale * found)
    raise InputError(SINGULAR)


def _fading(model: PartiallyLinearSVM, temper: Temper, days: SlotDays, noise: float) -> Floats:
    """By the days between two rows: the factors of the RBF and the linear part, and the offset."""
    apart = np.arange(len(days.y) + BLOCK)
    drifted = model.drift * temper.drift * (1 - np.exp(-apart / (7 * model.memory)))
    weekday = temper.weekdays * (apart % days.cycle == 0) * np.exp(-apart / (3 * model.memory))
    levels = np.exp(-apart / model.memory) + 0.5 * np.exp(-apart / 1.5) + weekday
    return np.stack([1 - drifted, 1 - drifted / 3, 1 + noise * model.level * levels])


def _panel(smooth: Floats, linear: Floats, fading: Floats, day: Ints) -> Panel:
    ones, norms = np.ones(len(smooth), dtype=smooth.dtype), -squared_norms(smooth)
    left, right = np.column_stack([2 * smooth, norms, ones]), np.column_stack([smooth, ones, norms])
    middle, drifts = fading.shape[1] - 1, fading[0, -1] < 1
    mirrored = np.concatenate([fading[:, :0:-1], fading], axis=1)
    of_smooth, of_linear, offset = sliding_window_view(mirrored, BLOCK, axis=1)

    def panel(first: int) -> Floats:
        own, apart = slice(first, first + BLOCK), middle + first - day[first:]
        gram = by_blocks(left[first:], right[own])
        # Far points would give denormal numbers, which slow the factorisation many times over.
        np.exp(np.maximum(gram, -20, out=gram), out=gram)
        straight = by_blocks(linear[first:], linear[own].copy())
        if drifts:
            gram *= of_smooth[apart]
            straight *= of_linear[apart]
        gram += straight
        gram += offset[apart]
        return gram

    return panel
