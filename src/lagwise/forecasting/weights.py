"""The members' weights, from their recent errors.

Months of errors give steady weights, and the last days quick ones. The quick ones take over as far
as they would have done better than chance allows.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from lagwise.arrays import Bools, Floats, Ints

QUICK, SLOW, WINDOW = 5, 60, 180
"""Two half-lives, and the oldest error that counts; in forecasts."""
CHANCE = 0.6
"""What the quick weights gain by chance, in forecasts' worth of error."""
PRIOR = 0.3
"""The prior weights count as much as this many forecasts."""
TOLL, NAIVE_TOLL = 0.7, 2.0
"""What a member must gain over the first to get weight, in forecasts of being clearly better.
Without it, chance would make the mix worse than its best member. The second is for those with no
prior weight."""
ALARM, ALARM_GAIN = 4.0, 2.0
"""Times the median error, and the worth that each further multiple gives the last forecast."""
PASSES = 3


def ensemble_weights(
    errors: Floats,
    targets: Ints,
    cutoffs: Ints,
    prior: Floats,
    stride: int,
    present: Bools | None = None,
) -> Floats:
    """For each cutoff, weights that are not negative, add up to one, and would have erred least.

    `errors` goes by forecast, lead and member, and is NaN where nothing was measured or forecast.
    An error counts once its target lies before the cutoff. Forecasts are `stride` positions apart.
    Only the members that are `present` at a cutoff get weight there; by default, all.
    """
    present = np.ones((len(cutoffs), len(prior)), dtype=bool) if present is None else present
    weights = np.zeros(present.shape)
    for row, own in enumerate(present):
        weights[row, own] = _shares(prior[own])
    measured = ~np.isnan(errors).all(axis=-1)
    if len(prior) == 1 or not measured.any():
        return weights
    order = np.argsort(targets[measured], kind="stable")
    errors, targets = errors[measured][order], targets[measured][order]
    windows = np.searchsorted(targets, [cutoffs - WINDOW * stride, cutoffs])
    for row, (first, stop) in enumerate(windows.T.tolist()):
        if stop > first:
            age, own = (cutoffs[row] - targets[first:stop]) / stride, present[row]
            weights[row, own] = _weigh(errors[first:stop].compress(own, 1), age, weights[row, own])
    return weights


def _shares(prior: Floats) -> Floats:
    return prior / prior.sum() if prior.any() else np.ones(len(prior)) / len(prior)


def _weigh(errors: Floats, age: Floats, prior: Floats) -> Floats:
    whole = ~np.isnan(errors).any(axis=0)
    if not whole.any():
        return prior
    if not whole.all():
        # Where a member gave no forecast, it counts as the others' mix: neither better nor worse.
        mix = errors[:, whole] @ _weigh(errors[:, whole], age, _shares(prior[whole]))
        errors = np.where(np.isnan(errors), mix[:, None], errors)
    each = min(1, np.ceil(age[0]) / len(age))
    slow = _least_absolute(errors, each * 0.5 ** (age / SLOW), prior)
    alarm, recent = _alarm(np.abs(errors @ prior), age), age < age[-1] + 6 * QUICK
    errors, age = errors[recent], age[recent]
    worth = each * (0.5 ** (age / QUICK) + alarm * 0.5**age)
    quick = _least_absolute(errors, worth, prior)
    before, after = (worth @ np.abs(errors @ weights) for weights in (slow, quick))
    gain = (before - after) * worth.sum()
    return slow + (quick - slow) * (1 - CHANCE * after / gain if gain > CHANCE * after else 0)


def _alarm(sizes: Floats, age: Floats) -> float:
    """Above zero while the last errors dwarf the usual: then little else counts."""
    recent, usual = sizes[age <= age[-1] + 2].mean(), np.median(sizes)
    return float(np.clip(ALARM_GAIN * (recent / usual - ALARM), 0, 100)) if usual > 0 else 0.0


def _least_absolute(errors: Floats, worth: Floats, prior: Floats) -> Floats:
    """By reweighted least squares. A forecast's errors have a `worth` of one, before fading."""
    weights, count = prior, worth.sum()
    for _ in range(PASSES):
        sizes = np.abs(errors @ weights)
        usual = worth @ sizes / count
        if not usual > 0:
            break
        counted = worth / np.maximum(sizes, 0.5 * usual) / usual
        weights = _least_squares((errors.T * counted) @ errors, count, prior)
    return weights


def _least_squares(products: Floats, count: float, prior: Floats) -> Floats:
    """The least of `wᵀ·products·w`, drawn towards the prior, and with the tolls."""
    along = products @ prior
    apart = np.sqrt(np.maximum(products.diagonal() - 2 * along + prior @ along, 0) / count)
    tolls = apart * np.where(prior == 0, NAIVE_TOLL, TOLL)
    tolls[np.argmax(prior)] = 0
    # The floor keeps members that are alike apart, however large their errors.
    ridge = max(PRIOR, 1e-12 * products.trace())
    # Called thousands of times on six members, so the time goes into the calls themselves.
    products.flat[:: len(prior) + 1] += ridge
    root = lapack.dpotrf(products)[0]
    equations, side = np.empty((len(prior) + 1, len(prior))), np.empty(len(prior) + 1)
    equations[:-1], side[:-1] = root, lapack.dtrtrs(root, ridge * prior - tolls, trans=1)[0]
    # One heavy equation makes the weights add up to one.
    equations[-1] = side[-1] = 1e3 * root.max()
    weights = nnls(equations, side)[0]
    return np.asarray(weights / weights.sum())
