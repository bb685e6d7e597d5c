"""Moving forecasts the least that makes them add up: MinT (Wickramasuriya et al. 2019).

It never forms the errors' covariance, so its cost grows with the series times the totals.
"""

import numpy as np
from scipy.sparse import csr_array

from lagwise.arrays import Floats

ENOUGH = 14
"""Earlier forecasts that the covariance needs, and as many again to validate it."""
CLIP = 6
"""Times its usual size, at which an error stops counting for more."""
MARGIN = 0.005
"""A smaller loss is a tie. It goes to MinT, which is judged on half of what it then learns from."""


def gain(errors: Floats, constraints: csr_array) -> Floats:
    """By series and constraint: the share of a total's excess over its members that each gives up.

    `errors` are by forecast, lead and series. A row of `constraints` has 1 for a total and -1 for
    each of its members.
    """
    seen = ~np.isnan(errors)
    errors, counts = np.nan_to_num(errors), seen.sum(axis=(0, 1)).clip(1)
    limit = CLIP * np.abs(errors).sum(axis=(0, 1)) / counts
    errors = errors.clip(-limit, limit)
    sizes = np.sqrt(np.square(errors).sum(axis=(0, 1)) / counts)
    scaled = errors / np.where(sizes > 0, sizes, 1)
    scaled *= np.sqrt(scaled[..., 0].size / counts)  # A missing error must not shrink the variance.
    weight, rows = shrinkage(scaled), scaled.reshape(-1, scaled.shape[-1]) * sizes
    spread = weight * (constraints * sizes**2).toarray().T
    spread += (1 - weight) * rows.T @ (constraints @ rows.T).T / len(rows)
    # On one scale, or a small substation would vanish beside its territory.
    inner = constraints @ spread
    scale = np.sqrt(np.where(inner.diagonal() > 0, inner.diagonal(), 1))
    inverse = np.linalg.pinv(inner / np.outer(scale, scale), hermitian=True)
    return np.asarray(spread @ (inverse / np.outer(scale, scale)))


def shrinkage(scaled: Floats) -> float:
    """How far to move the correlations towards zero (Schäfer and Strimmer 2005).

    The errors of one forecast are alike, so each forecast counts as one observation.
    """
    count, leads, _ = scaled.shape
    each = sum(_off_diagonal(one) for one in scaled) / leads**2
    mean = _off_diagonal(scaled.reshape(count * leads, -1)) / (count * leads) ** 2
    variance = (each / count - mean) / max(count - 1, 1)
    return float(np.clip(variance / mean, 0, 1)) if mean > 0 else 1


def _off_diagonal(rows: Floats) -> float:
    """The sum of squares of `rows.T @ rows` beside its diagonal."""
    gram = rows.T @ rows if rows.shape[1] < len(rows) else rows @ rows.T
    return float(np.square(gram).sum() - np.square(np.square(rows).sum(axis=0)).sum())


def validates(errors: Floats, constraints: csr_array, summing: csr_array) -> bool:
    """Whether MinT keeps up with bottom-up on each half of `errors`, when learned from the other.

    `summing` turns all series into the sums of their lowest members. The totals together count as
    much as those members.
    """
    if len(errors) < 2 * ENOUGH:
        return False
    halves = np.array_split(errors, 2)
    sizes = np.zeros((2, errors.shape[-1]))
    for learned, judged in (halves, halves[::-1]):
        own = np.nan_to_num(judged.reshape(-1, errors.shape[-1])).T
        moved = own - gain(learned, constraints) @ (constraints @ own)
        sizes += [np.abs(summing @ each).sum(axis=1) for each in (moved, own)]
    ratios = np.divide(sizes[0], sizes[1], out=np.ones(sizes.shape[1]), where=sizes[1] > 0)
    lowest = summing.diagonal() > 0
    return bool((ratios[lowest].mean() + ratios[~lowest].mean()) / 2 < 1 + MARGIN)
