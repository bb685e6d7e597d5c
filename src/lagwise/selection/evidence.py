"""The gradient of a partially linear model's evidence with respect to its kernel's weights.

The evidence is the likelihood of the targets with the fitted function integrated out (MacKay 1992;
Suykens and others 2002 for the LS-SVM). It rewards fit and charges for flexibility.
"""

import numpy as np
from scipy import linalg

from lagwise.arrays import Floats
from lagwise.models.weighted_kernel import Basis, closeness

OUTLYING = 2.5
"""Targets are drawn in to this many deviations from their leave-one-out forecast."""


def evidence_gradient(
    basis: Basis,
    points: Floats,
    y: Floats,
    weights: Floats,
    amplitude: float,
    noise: float,
    *,
    outlying: float = OUTLYING,
) -> tuple[Floats, float, float]:
    """The log evidence's slope along the logarithms of `weights`, `amplitude` and `noise`.

    The targets' covariance is `amplitude·RBF + linear part + 1 + noise·I`. With `W = ααᵀ - K⁻¹`,
    the slope along any parameter is `½·Σ W∘∂K`. Work is done in the precision of `points`.
    """
    dtype = points.dtype
    stretched = points * np.sqrt(weights[0]).astype(dtype)
    terms = basis.expand(points) * np.sqrt(basis.linear_weights(weights)).astype(dtype)
    smooth = closeness(stretched, stretched)
    smooth *= dtype.type(amplitude)
    gram = terms @ terms.T.copy()
    gram += smooth
    gram += 1
    gram[np.diag_indices_from(gram)] += noise
    inverse = _invert(gram)

    target, spread = y.astype(dtype), np.sqrt(inverse.diagonal())
    surprise = inverse @ target / spread
    dual = inverse @ (target - (surprise - np.clip(surprise, -outlying, outlying)) / spread)
    w = np.outer(dual, dual)
    w -= inverse

    slopes = np.zeros_like(weights)
    along_terms = 0.5 * np.einsum("ij,ij->j", w @ terms, terms)
    inputs = points.shape[1]
    slopes[1], slopes[2:, basis.bends] = along_terms[:inputs], along_terms[inputs:].reshape(2, -1)
    along_noise = 0.5 * noise * float(np.trace(w))
    w *= smooth
    sums = w.sum(axis=1)
    slopes[0] = np.einsum("ij,ij->j", w @ stretched, stretched) - sums @ stretched**2
    return slopes, 0.5 * float(sums.sum()), along_noise


def _invert(gram: Floats) -> Floats:
    factorise, invert = linalg.get_lapack_funcs(("potrf", "potri"), (gram,))
    factor, failed = factorise(gram.T, lower=True, overwrite_a=True)
    if failed:
        raise linalg.LinAlgError("The kernel matrix is not positive definite.")
    lower = invert(factor, lower=True, overwrite_c=True)[0]
    inverse: Floats = lower + lower.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return np.ascontiguousarray(inverse.T)
