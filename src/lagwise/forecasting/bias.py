"""The bias that a change too slow to be an anomaly leaves in the last days' forecasts.

The members take weeks to learn a new shape of the day, as in a lockdown. Their recent mean error is
added as far as chance cannot account for it (James and Stein 1961), which is seldom.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lagwise.arrays import Floats

HALF_LIFE, DAYS, LEAST = 2, 120, 90
"""In days: of an error's weight; those that tell what chance does, at most and at least."""
CHANCE = 3.0
"""Times the variance that chance alone gives the recent mean. A smaller bias counts as none."""
CLIP = 4.0
"""Median errors beyond which one counts no more."""


def recent_bias(errors: Floats, per_day: int) -> Floats:
    """By lead. `errors` has a row for each day's forecast, and NaN for what has not arrived."""
    seen = ~np.isnan(errors := errors[-DAYS:])
    if seen.any(axis=1).sum() < LEAST:
        return np.zeros(errors.shape[1])
    limit = CLIP * np.median(np.abs(errors[seen]))
    smooth = gaussian_filter1d(
        np.nan_to_num(errors).clip(-limit, limit), per_day / 12, mode="nearest"
    )
    weights = seen * 0.5 ** (np.arange(len(errors))[::-1, None] / HALF_LIFE)
    # An error of none, so that old errors fade even if no new ones arrive.
    weights /= weights.sum(axis=0) + 0.01
    bias = (weights * smooth).sum(axis=0)
    chance = CHANCE * np.mean(smooth[seen] ** 2) * (weights**2).sum(axis=0).mean()
    return np.asarray(bias * (1 - chance / size if (size := np.mean(bias**2)) > chance else 0))
