"""The support vector regressions of the papers.

They are ε-SVR (Vapnik 1995), ν-SVR (Schölkopf et al. 2000), the partially linear component SVM
(Ma et al. 2023) and the least-squares SVM (Suykens and Vandewalle 1999). LIBSVM solves the first
three, on a kernel matrix that is already computed, with a cap on its iterations.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dgemm
from sklearn import svm
from sklearn.exceptions import ConvergenceWarning

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.models.base import KernelRegressor
from lagwise.options import Count, NotNegative, Positive, Share

MAX_ITER = 500_000


@dataclass(frozen=True)
class Solution:
    """`f(x) = Σ dual[i]·k(x[i], x) + intercept`; `note` is set if the cap was hit."""

    dual: Floats
    intercept: float
    iterations: int
    note: str | None


def solve_dual(
    gram: Floats, y: Floats, weights: Floats | None = None, *, max_iter: int, **options: Any
) -> Solution:
    """Solve an ε-SVR, or a ν-SVR if `options` hold `nu`. They are scikit-learn's options."""
    solver = svm.NuSVR if "nu" in options else svm.SVR
    machine = solver(kernel="precomputed", max_iter=max_iter, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        machine.fit(gram, y, sample_weight=weights)
    dual = np.zeros(len(y))
    dual[machine.support_] = machine.dual_coef_[0]
    note = (
        f"The solver stopped at its cap of {max_iter:,} iterations with C={machine.C:g}. "
        "Lower C, or raise max_iter."
    )
    intercept, iterations = float(machine.intercept_[0]), max(1, int(machine.n_iter_))
    return Solution(dual, intercept, iterations, note if machine.fit_status_ else None)


@dataclass(kw_only=True, eq=False, repr=False)
class LibsvmRegressor(KernelRegressor):
    """A kernel regression whose dual problem LIBSVM solves."""

    tol: Positive = 1e-3
    max_iter: Count = MAX_ITER

    def _run(self, gram: Floats, y: Floats, weights: Floats, **tube: float) -> tuple[Floats, float]:
        """Solve on `gram`, with `tube` as ε or ν, and note a solve that was cut short."""
        found = solve_dual(gram, y, weights, max_iter=self.max_iter, C=self.C, tol=self.tol, **tube)
        self.n_iter_ = found.iterations
        if found.note:
            self.hit_iteration_cap_ = True
            self.notes_.append(found.note)
        return found.dual, found.intercept


@dataclass(kw_only=True, eq=False, repr=False)
class EpsilonSVR(LibsvmRegressor):
    """Errors within `epsilon` cost nothing; beyond it they cost `C` a unit."""

    epsilon: NotNegative = 0.1

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        return self._run(self.kernel_.gram(points), y, weights, epsilon=self.epsilon)


@dataclass(kw_only=True, eq=False, repr=False)
class NuSVR(LibsvmRegressor):
    """Finds its own ε: at most a share `nu` of the rows lie outside the tube."""

    nu: Share = 0.5

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        return self._run(self.kernel_.gram(points), y, weights, nu=self.nu)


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


def solve_least_squares(gram: Floats, y: Floats, costs: Floats) -> tuple[Floats, float]:
    """Solve `(K + diag(1/costs))·dual + intercept = y` with `Σ dual = 0`. Overwrites `gram`."""
    gram[np.diag_indices_from(gram)] += 1.0 / costs
    try:
        # The transpose is the same matrix in LAPACK's order, so it is not copied.
        factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        raise InputError(
            f"The LS-SVM's equations are singular with C={costs.max():g}. "
            "Lower C, or scale the inputs."
        ) from None
    sides = np.column_stack([y, np.ones(len(y))])
    for_y, for_ones = linalg.cho_solve(factor, sides, check_finite=False).T
    intercept = float(for_y.sum() / for_ones.sum())
    return for_y - intercept * for_ones, intercept


class LeastSquaresSVM(KernelRegressor):
    """Squared errors cost `C`/2. The fit is one Cholesky factorisation, with no iterations."""

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        return solve_least_squares(self.kernel_.gram(points), y, self.C * weights)
