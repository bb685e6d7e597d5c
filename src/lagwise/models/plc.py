"""The partially linear component SVM (Ma et al. 2023)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from lagwise.arrays import Floats
from lagwise.models.libsvm import LibsvmRegressor
from lagwise.options import NotNegative, Share


@dataclass(kw_only=True, eq=False, repr=False)
class PLCSVM(LibsvmRegressor):
    """An ε-SVR with the kernel `z·z' + k(x, x')` (eq. 25).

    `z` are the principal components that hold the share `variance` of the inputs' variance. After
    the fit, `loadings_` has a row per component, `explained_` their shares of the variance, and
    `beta_` their linear weights (eq. 22).
    """

    _stored = (*LibsvmRegressor._stored, "loadings_", "explained_", "beta_")

    epsilon: NotNegative = 0.1
    variance: Share = 0.95

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        mean = np.average(points, axis=0, weights=weights)
        self.loadings_, self.explained_ = _principal_axes(points - mean, weights, self.variance)
        components = (points - mean) @ self.loadings_.T
        # Adds z·z' in place: a second matrix of this size would double the memory.
        kernel = self.kernel_.gram(points).T
        gram = dgemm(1.0, components, components, 1.0, kernel, trans_b=True, overwrite_c=True).T
        dual, intercept = self._run(gram, y, weights, epsilon=self.epsilon)
        self.beta_ = dual @ components
        self.coef_ = self.beta_ @ self.loadings_
        return dual, intercept - float(mean @ self.coef_)

    def describe(self) -> dict[str, Any]:
        """Also the linear part: the components' number, weights and loadings."""
        return super().describe() | {
            "components": len(self.beta_),
            "beta": self.beta_.tolist(),
            "explained_variance": self.explained_.tolist(),
            "loadings": self.loadings_.tolist(),
        }


def _principal_axes(centred: Floats, weights: Floats, variance: float) -> tuple[Floats, Floats]:
    """The fewest axes that hold the share `variance`, and the share of each (eq. 9 and 10)."""
    _, singular, axes = np.linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)
    shares = singular**2 / (np.sum(singular**2) or 1.0)
    axes = axes[: np.searchsorted(np.cumsum(shares), variance - 1e-12) + 1]
    # An axis has no sign of its own; make its largest loading positive.
    largest = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return axes * np.sign(largest)[:, None], shares[: len(axes)]
