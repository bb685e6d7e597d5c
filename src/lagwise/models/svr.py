"""ε-SVR (Vapnik 1995) and ν-SVR (Schölkopf et al. 2000)."""

from dataclasses import dataclass

from lagwise.arrays import Floats
from lagwise.models.libsvm import LibsvmRegressor
from lagwise.options import NotNegative, Share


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
