"""The partially linear model with time in its kernel, for one slot with a row a day.

With `d` the days between two rows, and `f = exp(-d / (7·memory))`:

    (1 - drift·(1 - f))·RBF + (1 - drift/3·(1 - f))·linear part + 1 + noise·levels(d)

The levels are offsets that fade: one over `memory` days, one within days, one for each weekday.

One Cholesky factor holds every day's refit. With the rows in time order, `K + noise = L·Lᵀ` and
`z = L⁻¹y`. The sum of `L[t, j]·z[j]` over `j < m` is what a fit to the first `m` rows forecasts
for row `t`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from lagwise.arrays import Bools, Floats, Ints
from lagwise.models.kernels import (
    GAMMA,
    Basis,
    PartiallyLinearParams,
    even_weights,
    in_least_precision,
    squared_norms,
)

BLOCK = 128
"""LAPACK sizes its blocks by the matrix, so its rounding would change as rows are added. With
fixed ones a live forecast is the backtest's, and half the kernel is never made."""
IGNORED = 1e12
"""The noise of a row that must teach nothing."""
ADAPTATION = 20
"""Rows over which the usual size of a surprise is averaged."""

_DIAGONAL = np.diag_indices(BLOCK)

Array = TypeVar("Array", Floats, Ints, Bools)
Panel = Callable[[int], Floats]
"""The kernel between the rows from `first` on, spare ones last, and the `BLOCK` rows at `first`."""
SHIFT_ERROR = 1.5
"""How far off a shift may be, in deviations of the target."""


def padded(values: Array, fill: float = 0) -> Array:
    """With rows added, up to a multiple of `BLOCK`."""
    room = np.full((-len(values) % BLOCK, *values.shape[1:]), fill, dtype=values.dtype)
    return cast(Array, np.concatenate([values, room]))


def by_blocks(left: Floats, right: Floats) -> Floats:
    """`left @ right.T`, as products of one shape whatever the number of rows."""
    blocks = left.reshape(len(left) // BLOCK, BLOCK, left.shape[1])
    return np.asarray(blocks @ right.T).reshape(len(left), len(right))


def rolling_forecasts(
    panel: Panel,
    y: Floats,
    noise: Floats,
    usable: Bools,
    asked: Ints,
    seen: Ints,
    clip: float | None,
) -> Floats:
    """The forecast for each of the rows `asked`, from a fit to its first `seen` rows.

    Spare rows, which have no `y`, are counted from the end of `padded(y)`.
    A row's surprise counts up to `clip` times the usual one, which does the work of Huber's loss.
    The work is done in the precision of `y`. Raises `LinAlgError` if that is too coarse.
    """
    ridge = padded(np.where(usable, noise, IGNORED), IGNORED).astype(y.dtype)
    y, usable = padded(np.where(usable, y, 0)), padded(usable)
    rows, columns_needed = max(len(y), -(-(asked.max() + 1) // BLOCK) * BLOCK), int(seen.max())
    factor = np.empty((rows, len(y)), dtype=y.dtype)
    factorise, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (factor,))
    surprises, z, result = _Surprises(clip), np.zeros_like(y), np.zeros(len(seen))
    for first in range(0, columns_needed, BLOCK):
        own, stop = slice(first, first + BLOCK), first + BLOCK
        columns = panel(first)
        if first:
            columns -= by_blocks(factor[first:, :first], factor[own, :first])
        columns[_DIAGONAL] += ridge[own]
        corner, failed = factorise(columns[:BLOCK], lower=True)
        if failed:
            raise linalg.LinAlgError("The kernel matrix is not positive definite.")
        inverse = invert(corner, lower=True)[0]
        factor[own, own], factor[stop:, own] = corner, by_blocks(columns[BLOCK:], inverse)
        unclipped = inverse @ (y[own] - factor[own, :first] @ z[:first])
        z[own] = surprises.clipped(unclipped, inverse, usable[own])
        learn = np.flatnonzero(seen > first)
        known = np.arange(first, stop) < seen[learn, None]
        result[learn] += np.sum(factor[asked[learn], own] * z[own] * known, axis=1, dtype=float)
    return result


class _Surprises:
    """Clips each `z` against a running mean of the sizes before it."""

    def __init__(self, clip: float | None) -> None:
        self.clip, self.size, self.count = clip, 1.0, 1

    def clipped(self, z: Floats, inverse: Floats, usable: Bools) -> Floats:
        if not self.clip:
            return z
        values, clip, usual, count = z.tolist(), self.clip, self.size, self.count
        for row in np.flatnonzero(usable).tolist():
            size = abs(values[row])
            if size > clip * usual:
                # As if the row's target had been milder, which the later rows then build on.
                excess = values[row] * (1 - clip * usual / size)
                z[row:] -= inverse[row:, row] * (excess / inverse[row, row])
                values = z.tolist()
            count += 1
            usual += (size - usual) / (count if count < ADAPTATION else ADAPTATION)
        self.size, self.count = usual, count
        return z


@dataclass(frozen=True)
class MemberParams:
    """How a member departs from the model's parameters, by a factor on each."""

    cost: float = 1.0
    huber: float = 1.0
    drift: float = 0.0
    rows: float = 1.0
    weekdays: float = 0.0
    """The variance of each weekday's level, as a share of `level`."""
    evenness: float = 0.0
    """How far the learned weights go back to even: they suit the world they were learned in."""


@dataclass(frozen=True, eq=False)
class SlotDays:
    """A row for every day in turn, and the days to forecast."""

    X: Floats
    y: Floats
    usable: Bools
    noise_factor: Floats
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
    shift_onsets: Ints
    """The first rows after each level shift."""
    cycle: int
    """Rows in a week."""


def forecast_days(model: PartiallyLinearParams, member: MemberParams, days: SlotDays) -> Floats:
    """Each query's forecast, from a fit to the rows that it has seen."""
    basis, settled = Basis.of(days.X[days.settled], model.bends), days.y[days.settled]
    basis = replace(basis, scale=np.where(days.flags, 0.5, basis.scale))
    even = even_weights(days.X.shape[1], len(model.bends))
    weights = even if model.weights is None else model.weights
    weights = weights ** (1 - member.evenness) * even**member.evenness
    # Most queries are their own day's row, which the factor has anyway.
    spare, rows = (days.queries != days.X[days.day]).any(axis=1), len(padded(days.y))
    asked = np.where(spare, rows + np.cumsum(spare) - 1, days.day)
    day = np.concatenate([np.arange(rows), padded(days.day[spare])])
    points = basis.points(np.concatenate([padded(days.X), padded(days.queries[spare])]))
    smooth = points * np.sqrt(weights[0] * model.gamma / GAMMA)
    linear = basis.expand(points) * np.sqrt(model.linear * basis.linear_weights(weights))
    # A shift's size was judged from one day, so the model learns what that got wrong.
    after = day[:, None] >= days.shift_onsets[days.shift_onsets > 0]
    linear = np.column_stack([linear, SHIFT_ERROR * after])

    # Weights that were learned from few days fit them too well, and make the noise look small.
    noise = model.noise / model.C / member.cost * (1 + days.X.shape[1] / len(settled))
    age = np.maximum(0.5 - np.arange(len(days.y)) / (days.settled[-1] + 1), -0.5)
    ridge = noise * days.noise_factor * 2 ** (model.recency * age)
    centre, scale = settled.mean(), settled.std() or 1.0
    clip = model.huber and 2 * model.huber * member.huber
    fading, y = _fading(model, member, days, noise), (days.y - centre) / scale

    def solve(dtype: str) -> Floats:
        panel = _panel(smooth.astype(dtype), linear.astype(dtype), fading.astype(dtype), day)
        return rolling_forecasts(panel, y.astype(dtype), ridge, days.usable, asked, days.seen, clip)

    trace = len(settled) + squared_norms(linear)[days.settled].sum()
    found = in_least_precision(solve, noise * 2 ** (-model.recency / 2), trace)
    return np.asarray(centre + scale * found)


def _fading(
    model: PartiallyLinearParams, member: MemberParams, days: SlotDays, noise: float
) -> Floats:
    """By the days between two rows: the factors of the RBF and the linear part, and the offset."""
    apart = np.arange(len(days.y) + BLOCK)
    drifted = model.drift * member.drift * (1 - np.exp(-apart / (7 * model.memory)))
    weekday = member.weekdays * (apart % days.cycle == 0) * np.exp(-apart / (3 * model.memory))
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
