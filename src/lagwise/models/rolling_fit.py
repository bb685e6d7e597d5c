"""Every day's refit of a kernel model, from one Cholesky factor.

With the rows in time order, `K + noise = L·Lᵀ` and `z = L⁻¹y`. The sum of `L[t, j]·z[j]` over
`j < m` is just what a fit to the first `m` rows forecasts for row `t`. So one factor serves all.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from scipy import linalg

from lagwise.arrays import Bools, Floats, Ints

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
