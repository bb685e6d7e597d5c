"""Whether one forecast's lead over another is more than chance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from lagwise.errors import InputError

_LEAST_PERIODS = 5


class Significance(NamedTuple):
    """A positive statistic says that the first forecast is worse. The p-value is two-sided."""

    statistic: float
    p_value: float


def diebold_mariano(
    losses: ArrayLike, reference: ArrayLike, *, horizon: int = 1
) -> Significance | None:
    """Test that two series of losses have the same mean (Diebold and Mariano 1995).

    A heat wave makes several days in a row hard, so the variance is Newey and West's, over the
    cube root of the periods or over `horizon` - 1 lags if those are more. The small-sample
    correction and the t distribution are from Harvey, Leybourne and Newbold (1997).

    Returns None with fewer than five periods or two horizons, or a constant difference other
    than zero: these leave no variance to estimate.

    Args:
        losses, reference: Each forecast's loss in each period.
        horizon: How many periods one forecast covers.

    >>> diebold_mariano([5, 7, 6, 8, 5, 7], [3, 4, 4, 4, 3, 3]).p_value < 0.05
    True
    """
    ours, theirs = np.asarray(losses, dtype=float), np.asarray(reference, dtype=float)
    if ours.ndim != 1 or ours.shape != theirs.shape:
        raise InputError(f"Give two series of one length, not {ours.shape} and {theirs.shape}.")
    known = np.isfinite(ours) & np.isfinite(theirs)
    difference = ours[known] - theirs[known]
    n = len(difference)
    if n < max(_LEAST_PERIODS, 2 * horizon):
        return None
    rounding = 1e-9 * np.abs(ours[known]).max()
    if np.abs(difference).max() <= rounding:
        return Significance(0.0, 1.0)
    if np.ptp(difference) <= rounding:
        return None

    lags = max(horizon - 1, int(math.cbrt(n) + 1e-9))
    centred = difference - difference.mean()
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    correction = (n - lags) * (n - lags - 1) / n**2
    statistic = float(difference.sum() * math.sqrt(correction / variance))
    return Significance(statistic, float(2 * stdtr(n - 1, -abs(statistic))))
