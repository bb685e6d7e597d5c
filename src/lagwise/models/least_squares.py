"""The least-squares support vector machine (Suykens and Vandewalle 1999)."""

import numpy as np
from scipy import linalg

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.models.base import KernelRegressor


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
