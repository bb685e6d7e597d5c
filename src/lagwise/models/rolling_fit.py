"""Every day's refit of a kernel model, from one Cholesky factor.

With the rows in time order, `K + noise = L·Lᵀ` and `z = L⁻¹y`. A row `k` of kernel values gives
`l = L⁻¹k`, and the sum of `l[j]·z[j]` over the first `m` rows is just what a fit to those `m` rows
forecasts. So one factor serves every `m`.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from lagwise.arrays import Bools, Floats, Ints

BLOCK = 128
"""LAPACK sizes its blocks by the matrix, so its rounding would change as rows are added. With
fixed ones, a live forecast is the backtest's to the last bit, and half the kernel is never made."""
IGNORED = 1e12
"""The noise of a row that must teach nothing."""
ADAPTATION = 0.05
"""How fast the usual size of a surprise follows the latest."""

Panel = Callable[[int], Floats]
"""The kernel between the rows from `first` on, queries last, and the `BLOCK` rows at `first`."""


def padded(values: Floats, fill: float = 0) -> Floats:
    """With rows added, up to a multiple of `BLOCK`."""
    room = [(0, -len(values) % BLOCK), *[(0, 0)] * (values.ndim - 1)]
    return np.pad(values, room, constant_values=fill)


def by_blocks(left: Floats, right: Floats) -> Floats:
    """`left @ right.T`, as products of one shape whatever the number of rows."""
    blocks = left.reshape(len(left) // BLOCK, BLOCK, left.shape[1])
    return np.asarray(blocks @ right.T).reshape(len(left), len(right))


def rolling_forecasts(
    panel: Panel, y: Floats, noise: Floats, usable: Bools, seen: Ints, clip: float | None
) -> Floats:
    """The forecast for each query, from a fit to its first `seen` rows.

    A row's surprise counts up to `clip` times the usual one, which does the work of Huber's loss.
    The work is done in the precision of `y`. Raises `LinAlgError` if that is too coarse.
    """
    ridge = padded(np.where(usable, noise, IGNORED), IGNORED).astype(y.dtype)
    y, usable = padded(np.where(usable, y, 0)), padded(usable)
    rows, queries = len(y), slice(len(y), len(y) + len(seen))
    factor = np.empty((rows + len(padded(seen)), rows), dtype=y.dtype)
    factorise, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (factor,))
    surprises, z, result = _Surprises(clip), np.empty_like(y), np.zeros(len(seen))
    for first in range(0, rows, BLOCK):
        own, stop = slice(first, first + BLOCK), first + BLOCK
        columns = panel(first)
        if first:
            columns -= by_blocks(factor[first:, :first], factor[own, :first])
        corner, failed = factorise(columns[:BLOCK] + np.diag(ridge[own]), lower=True)
        if failed:
            raise linalg.LinAlgError("The kernel matrix is not positive definite.")
        inverse = invert(corner, lower=True)[0]
        factor[stop:, own] = by_blocks(columns[BLOCK:], inverse)
        unclipped = inverse @ (y[own] - factor[own, :first] @ z[:first])
        z[own] = surprises.clipped(unclipped, inverse, usable[own])
        known = np.arange(first, stop) < seen[:, None]
        result += np.sum(factor[queries, own] * z[own] * known, axis=1, dtype=float)
    return result


class _Surprises:
    """Clips each `z` against a running mean of the sizes before it."""

    def __init__(self, clip: float | None) -> None:
        self.clip, self.size, self.count = clip, 1.0, 1

    def clipped(self, z: Floats, inverse: Floats, usable: Bools) -> Floats:
        values = z.tolist()
        for row in np.flatnonzero(usable).tolist() if self.clip else ():
            size, limit = abs(values[row]), (self.clip or 0) * self.size
            if size > limit:
                # As if the row's target had been milder, which the later rows then build on.
                excess = values[row] * (1 - limit / size)
                z[row:] -= inverse[row:, row] * (excess / inverse[row, row])
                values = z.tolist()
            self.count += 1
            self.size += max(ADAPTATION, 1 / self.count) * (size - self.size)
        return z
