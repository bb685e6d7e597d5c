"""ε-SVR (Vapnik 1995) and ν-SVR (Schölkopf et al. 2000)."""

from lagwise.arrays import Floats
from lagwise.models.base import MAX_ROWS
from lagwise.models.kernels import KernelKind
from lagwise.models.libsvm import MAX_ITER, LibsvmRegressor


class EpsilonSVR(LibsvmRegressor):
    """Errors within `epsilon` cost nothing; beyond it they cost `C` a unit."""

    def __init__(
        self,
        *,
        C: float = 1.0,
        epsilon: float = 0.1,
        kernel: KernelKind = "rbf",
        gamma: float | str = "scale",
        gamma_per_input: bool = False,
        degree: int = 3,
        coef0: float = 1.0,
        tol: float = 1e-3,
        max_iter: int = MAX_ITER,
        max_rows: int = MAX_ROWS,
    ) -> None:
        self.C = C
        self.epsilon = epsilon
        self.kernel = kernel
        self.gamma = gamma
        self.gamma_per_input = gamma_per_input
        self.degree = degree
        self.coef0 = coef0
        self.tol = tol
        self.max_iter = max_iter
        self.max_rows = max_rows

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        return self._run(self.kernel_.gram(points), y, weights, epsilon=self.epsilon)


class NuSVR(LibsvmRegressor):
    """Finds its own ε: at most a share `nu` of the rows lie outside the tube."""

    def __init__(
        self,
        *,
        C: float = 1.0,
        nu: float = 0.5,
        kernel: KernelKind = "rbf",
        gamma: float | str = "scale",
        gamma_per_input: bool = False,
        degree: int = 3,
        coef0: float = 1.0,
        tol: float = 1e-3,
        max_iter: int = MAX_ITER,
        max_rows: int = MAX_ROWS,
    ) -> None:
        self.C = C
        self.nu = nu
        self.kernel = kernel
        self.gamma = gamma
        self.gamma_per_input = gamma_per_input
        self.degree = degree
        self.coef0 = coef0
        self.tol = tol
        self.max_iter = max_iter
        self.max_rows = max_rows

    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        return self._run(self.kernel_.gram(points), y, weights, nu=self.nu)
