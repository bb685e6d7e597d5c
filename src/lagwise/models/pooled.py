"""Linear models for all slots of a day together, which forget within weeks.

A slot alone has few rows to learn from in a short history or after a change; together they have
enough for what they share, such as the effect of sunshine.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from lagwise.arrays import Floats, Ints
from lagwise.models.kernels import Basis

WINDOW = 120
"""In days."""
RIDGE = 0.04
"""For each column, in days' worth of rows."""
CLIP = 3.0
"""Deviations beyond which a target says nothing more."""


def pooled_forecasts(
    X: Floats,
    y: Floats,
    day: Floats,
    *,
    settled: Ints,
    bends: Sequence[int],
    queries: Floats,
    seen: Floats,
    per_day: int,
    half_life: float,
) -> Floats:
    """`rolling_ridge` on inputs that are scaled and bent as the `settled` rows suggest."""
    basis, limit = Basis.of(X[settled], bends), CLIP * y[settled].std()
    recent = day >= seen.min() - WINDOW
    rows, asked = _columns(basis, X[recent]), _columns(basis, queries)
    width, y = rows.shape[1], np.clip(y[recent], -limit, limit)
    ridge = np.r_[np.full(width - 1, RIDGE * width), RIDGE] * per_day
    return rolling_ridge(rows, y, day[recent], asked, seen, ridge, half_life)


def rolling_ridge(
    X: Floats, y: Floats, day: Floats, asked: Floats, seen: Floats, ridge: Floats, half_life: float
) -> Floats:
    """Forecast each row `asked` from those whose `day` is in the `WINDOW` before its `seen`.

    Rows are in time order. `ridge` is each column's penalty, and `half_life` is in days.
    """
    table, penalty = np.column_stack([X, y]), np.diag(ridge)

    def moments(first: int, stop: int, now: float) -> Floats:
        part = table[first:stop] * 0.5 ** ((now - day[first:stop, None]) / (2 * half_life))
        return np.asarray(part.T @ part)

    result, sums = np.empty(len(asked)), np.zeros((len(ridge) + 1, len(ridge) + 1))
    order, before = np.argsort(seen, kind="stable"), float(seen.min())
    first = stop = int(np.searchsorted(day, before - WINDOW))
    times, starts = np.unique(seen[order], return_index=True)
    for now, which in zip(times, np.split(order, starts[1:]), strict=True):
        old, new = np.searchsorted(day, [now - WINDOW, now])
        sums *= 0.5 ** ((now - before) / half_life)
        sums += moments(stop, new, now) - moments(first, old, now)
        slopes = linalg.lapack.dposv(sums[:-1, :-1] + penalty, sums[:-1, -1])[1]
        result[which] = asked[which] @ slopes
        first, stop, before = old, new, now
    # The sums' last bits depend on where the run began, and a forecast must not.
    return result.astype(np.float32).astype(float)


def _columns(basis: Basis, X: Floats) -> Floats:
    return np.column_stack([basis.expand(basis.points(X)), np.ones(len(X))])
