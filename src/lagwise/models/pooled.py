"""One linear model for all slots of a day, which forgets within weeks.

A slot alone has few rows to learn from in a short history or after a change; together they have
enough for what they share, such as the effect of sunshine.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from lagwise.arrays import Floats, Ints
from lagwise.models.kernels import Basis

HALF_LIFE, WINDOW = 30, 120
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
) -> Floats:
    """Each query's forecast, from the rows whose `day` lies in the `WINDOW` before its `seen`.

    Rows are in time order, and the `settled` ones set the scaling.
    """
    basis, limit = Basis.of(X[settled], bends), CLIP * y[settled].std()
    recent = day >= seen.min() - WINDOW
    day, y = day[recent], np.clip(y[recent], -limit, limit)
    rows, asked = _columns(basis, X[recent]), _columns(basis, queries)
    table, width = np.column_stack([rows, y]), rows.shape[1]
    ridge = np.diag(np.r_[np.full(width - 1, RIDGE * width), RIDGE]) * per_day

    def moments(first: int, stop: int, now: float) -> Floats:
        part = table[first:stop] * 0.5 ** ((now - day[first:stop, None]) / (2 * HALF_LIFE))
        return np.asarray(part.T @ part)

    result, sums = np.empty(len(queries)), np.zeros((width + 1, width + 1))
    first, stop, before = 0, 0, float(seen.min())
    order = np.argsort(seen, kind="stable")
    times, starts = np.unique(seen[order], return_index=True)
    for now, which in zip(times, np.split(order, starts[1:]), strict=True):
        old, new = np.searchsorted(day, [now - WINDOW, now])
        sums *= 0.5 ** ((now - before) / HALF_LIFE)
        sums += moments(stop, new, now) - moments(first, old, now)
        factor = linalg.cho_factor(sums[:-1, :-1] + ridge, check_finite=False)
        result[which] = asked[which] @ linalg.cho_solve(factor, sums[:-1, -1], check_finite=False)
        first, stop, before = old, new, now
    # The sums' last bits depend on where the run began, and a forecast must not.
    return result.astype(np.float32).astype(float)


def _columns(basis: Basis, X: Floats) -> Floats:
    return np.column_stack([basis.expand(basis.points(X)), np.ones(len(X))])
