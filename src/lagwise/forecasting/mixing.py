"""The members' weights, from their recent errors."""

import numpy as np
from scipy.optimize import nnls

from lagwise.arrays import Floats, Ints

HALF_LIFE, WINDOW = 15, 90
"""In days; in steps, for steps above a day."""
PRIOR_DAYS = 1.0
"""The prior weights count as much as this many days of errors."""
TOLL, NAIVE_TOLL = 0.7, 2.0
"""What a member must gain over the first to get weight, in days of being clearly better. Without
it, chance would make the mix worse than its best member. The second holds without prior weight."""
ALARM, ALARM_GAIN = 4.0, 2.0
"""Times the median error, and the days' worth that each further multiple gives the last day."""
PASSES = 3


def mix_weights(errors: Floats, targets: Ints, cutoffs: Ints, prior: Floats, day: int) -> Floats:
    """For each cutoff, weights that are not negative, add up to one, and would have erred least.

    `errors` goes by forecast, lead and member, and is NaN where nothing was measured. An error
    counts once its target lies before the cutoff. `day` is the number of positions in a day.
    """
    weights = np.tile(prior, (len(cutoffs), 1))
    measured = ~np.isnan(errors).any(axis=-1)
    if len(prior) == 1 or not measured.any():
        return weights
    order = np.argsort(targets[measured], kind="stable")
    errors, targets = errors[measured][order], targets[measured][order]
    sizes = np.abs(errors @ prior)
    windows = np.searchsorted(targets, [cutoffs - WINDOW * day, cutoffs])
    for row, (first, stop) in enumerate(windows.T.tolist()):
        age = (cutoffs[row] - targets[first:stop]) / day
        if stop > first:
            worth = 0.5 ** (age / HALF_LIFE) + _alarm(sizes[first:stop], age) * 0.5**age
            worth /= max(1, (stop - first) / np.ceil(age[0]))
            weights[row] = _least_absolute(errors[first:stop], worth, prior)
    return weights


def _alarm(sizes: Floats, age: Floats) -> float:
    """Above zero while the last days' errors dwarf the usual: then little else counts."""
    recent, usual = sizes[age <= age[-1] + 2].mean(), np.median(sizes)
    return float(np.clip(ALARM_GAIN * (recent / usual - ALARM), 0, 100)) if usual > 0 else 0.0


def _least_absolute(errors: Floats, worth: Floats, prior: Floats) -> Floats:
    """By reweighted least squares. A whole day's errors have a `worth` of one, before fading."""
    weights, days = prior, worth.sum()
    for _ in range(PASSES):
        sizes = np.abs(errors @ weights)
        usual = worth @ sizes / days
        if not usual > 0:
            break
        counted = worth / np.maximum(sizes, 0.5 * usual) / usual
        weights = _least_squares((errors.T * counted) @ errors, days, prior)
    return weights


def _least_squares(products: Floats, days: float, prior: Floats) -> Floats:
    """The least of `wᵀ·products·w`, drawn towards the prior, and with the tolls."""
    along = products @ prior
    apart = np.sqrt(np.maximum(products.diagonal() - 2 * along + prior @ along, 0) / days)
    tolls = apart * np.where(prior == 0, NAIVE_TOLL, TOLL)
    tolls[np.argmax(prior)] = 0
    # The floor keeps members that are alike apart, however large their errors.
    ridge = max(PRIOR_DAYS, 1e-12 * products.trace())
    root = np.linalg.cholesky(products + ridge * np.eye(len(prior)))
    side = np.linalg.solve(root, ridge * prior - tolls)
    # One heavy equation makes the weights add up to one.
    heavy = 1e3 * root.max()
    weights = nnls(np.vstack([root.T, np.full(len(prior), heavy)]), np.append(side, heavy))[0]
    return np.asarray(weights / weights.sum())
