"""The support vector regressions of the papers.

They are ε-SVR (Vapnik 1995), ν-SVR (Schölkopf et al. 2000), the partially linear component SVM
(Ma et al. 2023) and the least-squares SVM (Suykens and Vandewalle 1999). LIBSVM solves the first
three, on a kernel matrix that is already computed, with a cap on its iterations.
"""

import warnings
from typing import Any, ClassVar

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dgemm
from sklearn import svm
from sklearn.exceptions import ConvergenceWarning

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.models.base import KernelRegressor, solve_least_squares
from lagwise.options import Count, NotNegative, Positive, Share

MAX_ITER = 500_000
_SOLVER_OPTIONS = {"C", "epsilon", "nu", "tol", "max_iter"}


class LibsvmRegressor(KernelRegressor):
    """A kernel regression whose dual problem LIBSVM solves."""

    _solver: ClassVar[Any] = svm.SVR

    tol: Positive = 1e-3
    max_iter: Count = MAX_ITER

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        return self.solve_dual(self.kernel_.gram(points), y, weights, self.notes_)

    def solve_dual(
        self, gram: Floats, y: Floats, weights: Floats | None, notes: list[str]
    ) -> tuple[Floats, float]:
        """As `_solve`, on a kernel matrix. A solve that is cut short adds to `notes`."""
        options = {key: vars(self)[key] for key in vars(self).keys() & _SOLVER_OPTIONS}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            machine = self._solver(kernel="precomputed", **options).fit(gram, y, weights)
        self.n_iter_, self.hit_iteration_cap_ = max(1, machine.n_iter_), bool(machine.fit_status_)
        note = (
            f"The solver stopped at its cap of {self.max_iter:,} iterations with C={self.C:g}. "
            "Lower C, or raise max_iter."
        )
        if self.hit_iteration_cap_ and note not in notes:
            notes.append(note)
        dual = np.zeros(len(y))
        dual[machine.support_] = machine.dual_coef_[0]
        return dual, float(machine.intercept_[0])


class EpsilonSVR(LibsvmRegressor):
    """Errors within `epsilon` cost nothing; beyond it they cost `C` a unit."""

    epsilon: NotNegative = 0.1


class NuSVR(LibsvmRegressor):
    """Finds its own ε: at most a share `nu` of the rows lie outside the tube."""

    _solver = svm.NuSVR

    nu: Share = 0.5


class PLCSVM(EpsilonSVR):
    """An ε-SVR with the kernel `z·z' + k(x, x')` (eq. 25).

    `z` are the principal components that hold the share `variance` of the inputs' variance. After
    the fit, `loadings_` has a row per component, `explained_` their shares of the variance, and
    `beta_` their linear weights (eq. 22).
    """

    _stored = (*LibsvmRegressor._stored, "loadings_", "explained_", "beta_")

    variance: Share = 0.95

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        mean = np.average(points, axis=0, weights=weights)
        self.loadings_, self.explained_ = _principal_axes(points - mean, weights, self.variance)
        components = (points - mean) @ self.loadings_.T
        # Adds z·z' in place: a second matrix of this size would double the memory.
        kernel = self.kernel_.gram(points).T
        gram = dgemm(1.0, components, components, 1.0, kernel, trans_b=True, overwrite_c=True).T
        dual, intercept = self.solve_dual(gram, y, weights, self.notes_)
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


class LeastSquaresSVM(KernelRegressor):
    """Squared errors cost `C`/2. The fit is one Cholesky factorisation, with no iterations."""

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        gram, ridge = self.kernel_.gram(points), 1 / (self.C * weights)
        gram[np.diag_indices_from(gram)] += ridge
        try:
            # The transpose is the same matrix in LAPACK's order, so it is not copied.
            factor = linalg.cholesky(gram.T, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise InputError(
                f"The LS-SVM's equations are singular with C={self.C:g}. "
                "Lower C, or scale the inputs."
            ) from None
        return solve_least_squares(factor, y, ridge)
