"""Quantiles from out-of-sample errors: normalised conformal prediction, per lead time.

An error is divided by the size that errors had lately at its lead. The quantiles of those ratios,
times today's size, give the interval. Both adapt as errors arrive, and neither sees the future.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from lagwise.arrays import Bools, Floats, Ints
from lagwise.quantiles import DIGITS, STANDARD

SLOW, FAST = 60, 7
"""Forecasts whose errors give the size by lead, and the recent swell or lull."""
ENOUGH = 100
"""Errors that a lead needs to have quantiles of its own."""
ALIKE, FOREIGN = 1e-3, 20
"""Times the usual error: two forecasts of a day that are the same, and of different things."""
MISSES, GAIN = 0.1, 0.2
"""The share that the 90% interval should miss, and how fast its width answers to any other."""
TAIL, INDEX = 0.05, (0.1, 0.5)
"""The share of the errors that shows their tail, and the bounds of its index: from about a normal
distribution's to the last with a finite variance."""


def error_size(errors: Floats) -> Floats:
    """The expected absolute error at each lead; NaN if no error has arrived."""
    recent = np.abs(errors[~np.isnan(errors).all(axis=1)][-SLOW:])
    if len(recent) < min(FAST, len(errors)) / 2 or not len(recent):
        return np.full(errors.shape[1], np.nan)
    seen, total = ~np.isnan(recent), np.nan_to_num(recent)
    overall = max(total.sum() / seen.sum(), 1e-12)
    width = max(1, errors.shape[1] // 12) | 1
    sums, counts = (uniform_filter1d(part.sum(axis=0) * 1.0, width) for part in (total, seen))
    # One made-up error of the overall size keeps a lead with none from dividing by zero.
    by_lead = (sums + overall) / (counts + 1)
    swell = total[-FAST:].sum() / (seen[-FAST:] * by_lead).sum()
    return np.asarray(by_lead * (0.5 + 0.5 * swell))


def as_sent(
    errors: Floats, real: Floats, sizes: Floats, size: Floats
) -> tuple[Floats, Floats, Floats]:
    """`errors`, their `sizes` and today's `size`, as the `real` errors of operation have them.

    A day that is forecast again has the weather that was observed since, and so errs less. The
    two errors of the same days tell by how much, far sooner than the real ones alone could.
    """
    usual = np.nanmean(size) if np.isfinite(size).any() else np.nan
    # So far from what the model makes of that day, it was in another unit or from other data.
    paired = np.abs(real - errors) < FOREIGN * usual
    width = max(1, errors.shape[1] // 4) | 1

    def recent(values: Floats) -> Floats:
        """Before each row, and after the last."""
        sums = uniform_filter1d(np.where(paired, np.abs(values), 0), width, axis=1).cumsum(axis=0)
        sums = np.r_[np.zeros((SLOW + 1, errors.shape[1])), sums]
        return np.asarray(sums[SLOW:] - sums[:-SLOW] + usual)

    factors = recent(real) / recent(errors)
    sizes = np.where(paired, sizes * factors[:-1], sizes)
    # While operation is just as hindsight has it, its intervals stay those that were backtested.
    if (paired & (np.abs(real - errors) > ALIKE * usual)).any():
        errors = np.where(paired, real, errors)
        size = size * _stretch(errors / sizes, paired)
    return errors, sizes, size * factors[-1]


def _stretch(ratios: Floats, sent: Bools) -> float:
    """The factor on today's size with which the forecasts that were `sent` would have kept their
    coverage. It grows with each miss and shrinks with each hit (Gibbs and Candès 2021).

    The size lags behind the seasons, and so leaves a mild month after a hard one too wide.
    """
    low, high = ratio_quantiles(ratios, (MISSES / 2, 1 - MISSES / 2)).T
    factor = 1.0
    for row in ratios[sent.any(axis=1)]:
        misses = ((row < factor * low) | (row > factor * high)).sum()
        excess = (misses - MISSES * np.isfinite(row).sum()) / len(row)
        factor = min(max(factor * np.exp(GAIN * excess), 0.5), 2)
    return factor


def ratio_quantiles(ratios: Floats, wanted: ArrayLike = STANDARD) -> Floats:
    """By lead and level; `wanted` may differ by lead. Leads with few errors use those of all."""
    levels = np.broadcast_to(wanted, (ratios.shape[1], np.shape(wanted)[-1]))
    count = (~np.isnan(ratios)).sum(axis=0)
    result = np.full(levels.shape, np.nan)
    own = count >= ENOUGH
    if own.any():
        ordered = np.sort(ratios[:, own].T, axis=1)
        result[own] = np.take_along_axis(ordered, _rank(count[own, None], levels[own]), axis=1)
    if count.any() and not own.all():
        result[~own] = np.sort(ratios[~np.isnan(ratios)])[_rank(count.sum(), levels[~own])]
    # Beyond the most extreme error lies only 1 in n + 1, and the standard levels stay within.
    rarest = np.minimum(1 / (np.where(own, count, count.sum()) + 1), MISSES / 2)
    rarer = rarest[:, None] / np.minimum(levels, 1 - levels).round(DIGITS)
    if count.any() and (rarer > 1).any():
        pooled = ratios[~np.isnan(ratios)]
        middle = np.median(pooled)
        index = np.where(levels < 0.5, tail_index(middle - pooled), tail_index(pooled - middle))
        result = np.where(rarer > 1, middle + (result - middle) * rarer**index, result)
    return result


def tail_index(values: Floats) -> float:
    """How heavy their upper tail is (Hill 1975). A level that is k times rarer lies k to this
    power times further out (Weissman 1978).
    """
    tail = np.sort(values[values > 0])[-max(2, round(TAIL * len(values))) - 1 :]
    return float(np.clip(np.log(tail[1:] / tail[0]).mean(), *INDEX)) if len(tail) > 2 else INDEX[1]


def _rank(count: Ints, levels: Floats) -> Ints:
    """The conformal rank of each level among `count` sorted values, rounded outwards."""
    exact = (count + 1) * levels
    rank = np.where(levels < 0.5, np.floor(exact), np.ceil(exact))
    return np.asarray(np.clip(rank, 1, count) - 1, dtype=int)
