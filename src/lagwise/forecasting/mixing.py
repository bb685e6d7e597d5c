"""The members' weights, from their recent errors."""

import numpy as np
from scipy.optimize import nnls

from lagwise.arrays import Floats, Ints

HALF_LIFE, WINDOW = 20, 90
"""In days; in steps, for steps above a day."""
PRIOR_DAYS = 1.0
"""The prior weights count as much as this many days of errors."""
ENTRY = 2.0
"""A member with no prior weight needs about this many days of being clearly better."""


def mix_weights(errors: Floats, targets: Ints, cutoffs: Ints, prior: Floats, day: int) -> Floats:
    """For each cutoff, weights that are not negative, add up to one, and would have erred least.

    `errors` goes by forecast, lead and member, and is NaN where nothing was measured. An error
    counts once its target lies before the cutoff. `day` is the number of positions in a day.
    """
    weights = np.tile(prior, (len(cutoffs), 1))
    first = int(cutoffs.min()) - WINDOW * day
    wanted = ~np.isnan(errors).any(axis=-1) & (targets >= first) & (targets < cutoffs.max())
    if len(prior) == 1 or not wanted.any():
        return weights
    sums = _sums_by_target(errors[wanted], targets[wanted] - first, prior, cutoffs.max() - first)
    fading = 0.5 ** (np.arange(WINDOW * day)[::-1] / (HALF_LIFE * day)) / day
    for row, stop in enumerate((cutoffs - first).tolist()):
        totals = fading @ sums[stop - len(fading) : stop]
        days, size = totals[:2]
        if size > 0:
            weights[row] = _best(totals[2:].reshape(len(prior), -1) * days / size, days, prior)
    return weights


def _sums_by_target(errors: Floats, targets: Ints, prior: Floats, length: int) -> Floats:
    """At each target, the mean over its forecasts of: one, the errors' size, and their products.

    Products are divided by the size, so that an error counts in proportion, not by its square.
    """
    size = np.sqrt(errors**2 @ (0.9 * prior + 0.1 / len(prior)))
    scaled = errors / np.where(size > 0, size, 1)[:, None]
    parts = [np.ones(len(size)), size, *(one * other for one in scaled.T for other in errors.T)]
    sums = np.column_stack([np.bincount(targets, part, length) for part in parts])
    return np.asarray(sums / np.maximum(sums[:, :1], 1))


def _best(products: Floats, days: float, prior: Floats) -> Floats:
    """The least of `wᵀ·products·w`, drawn towards the prior, and with a toll on the others."""
    apart = np.diag(products) - 2 * products @ prior + prior @ products @ prior
    toll = ENTRY * np.sqrt(np.maximum(apart, 0) / days) * (prior == 0)
    root = np.linalg.cholesky(products + PRIOR_DAYS * np.eye(len(prior)))
    side = np.linalg.solve(root, PRIOR_DAYS * prior - toll)
    # One heavy equation makes the weights add up to one.
    heavy = 1e3 * root.max()
    weights = nnls(np.vstack([root.T, np.full(len(prior), heavy)]), np.r_[side, heavy])[0]
    return np.asarray(weights / weights.sum())
