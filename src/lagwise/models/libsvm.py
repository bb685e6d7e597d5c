"""LIBSVM on a kernel matrix that is already computed, with a cap on its iterations."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import svm
from sklearn.exceptions import ConvergenceWarning

from lagwise.arrays import Floats
from lagwise.models.base import KernelRegressor
from lagwise.options import Count, Positive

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
