"""Bayesian optimisation on scikit-learn's Gaussian process."""

import warnings
import zlib
from typing import Annotated, Any

import numpy as np
from optuna import Study
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial
from pydantic import Field
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from lagwise.arrays import Floats
from lagwise.search.base import RandomSampler, Space, Values, cell, cells, decode, losses, to_params

_CANDIDATES = 1000
_MAX_OBSERVATIONS = 200


def expected_improvement(mean: Floats, deviation: Floats, best: float) -> Floats:
    """E max(0, best - y) for a normal y (Hnin and Jeenanunta 2019, eq. 6)."""
    deviation = np.maximum(deviation, 1e-12)
    z = (best - mean) / deviation
    return np.array(deviation * (z * stats.norm.cdf(z) + stats.norm.pdf(z)))


class GPSampler(RandomSampler):
    """The point of highest expected improvement under a Matérn 5/2 Gaussian process.

    The first `startup` trials are a Latin hypercube, so that no range is tried at one end only.
    A failed trial counts as the worst seen, and a running one as the median, which keeps
    parallel trials apart. Beyond 200 trials, the process sees the best 200.
    """

    startup: Annotated[int, Field(ge=2)] = 6

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Values
    ) -> Any:
        cycle, place = divmod(trial.number, self.startup)
        rng = self.stream(cycle, zlib.crc32(param_name.encode()))
        positions = (rng.permutation(self.startup) + rng.random(self.startup)) / self.startup
        return decode(param_distribution, positions[place])

    def propose(self, study: Study, trial: FrozenTrial, space: Space) -> dict[str, Any]:
        earlier = [
            other
            for other in study.get_trials(deepcopy=False)[: trial.number]
            if space.keys() <= other.params.keys()
        ]
        values = losses(study, earlier)
        known = values[np.isfinite(values)]
        if len(earlier) < self.startup or len(np.unique(known)) < 2:
            return {}
        ended = np.array([other.state.is_finished() for other in earlier])
        values = np.where(ended, values.clip(max=known.max()), np.median(known))
        tried = np.mean(cells(space, earlier), axis=0)
        rows = np.argsort(values, kind="stable")[:_MAX_OBSERVATIONS]
        inputs = _inputs(space, tried[rows])
        process = _fit(inputs, _warp(values[rows]))
        best = float(process.predict(inputs).min())

        rng = self.stream(trial.number)
        seen = {tuple(point) for point in tried.round(9)}
        points: Floats = rng.random((_CANDIDATES, len(space)))
        centres = tried[rows[:1]]
        # Each round keeps the most promising points and looks closer around them.
        for width in (0.1, 0.03, 0.01):
            near = centres[rng.integers(len(centres), size=_CANDIDATES // 4)]
            near = near + width * rng.normal(size=near.shape)
            points = _snap(space, np.vstack([points, near]).clip(0, 1))
            points = points[[tuple(point) not in seen for point in points.round(9)]]
            if not len(points):
                return {}
            mean, deviation = process.predict(_inputs(space, points), return_std=True)
            gains = expected_improvement(mean, deviation, best)
            points = centres = points[np.argsort(-gains, kind="stable")[:5]]
        return to_params(space, points[0])


def _warp(values: Floats) -> Floats:
    """Standardise, after a logarithm that keeps a few terrible scores from hiding the rest."""
    above = values - values.min()
    if not above.any():
        return np.array(above)
    warped = np.log1p(above / np.median(above[above > 0]))
    return np.array((warped - warped.mean()) / warped.std())


def _snap(space: Space, points: Floats) -> Floats:
    """Move integers, steps and categories to the middle of their cells."""
    for column, distribution in enumerate(space.values()):
        if getattr(distribution, "step", True):
            values = [decode(distribution, position) for position in points[:, column]]
            points[:, column] = [sum(cell(distribution, value)) / 2 for value in values]
    return points


def _inputs(space: Space, points: Floats) -> Floats:
    """Categories have no order, so each becomes a column of its own."""
    columns = []
    for positions, distribution in zip(points.T, space.values(), strict=True):
        if isinstance(distribution, CategoricalDistribution):
            count = len(distribution.choices)
            columns.append(np.eye(count)[(positions * count).astype(int)])
        else:
            columns.append(positions[:, None])
    return np.hstack(columns)


def _fit(inputs: Floats, values: Floats) -> Any:
    kernel = ConstantKernel(1.0, (0.1, 30)) * Matern(
        np.full(inputs.shape[1], 0.4), (0.03, 10), nu=2.5
    ) + WhiteKernel(1e-3, (1e-6, 1))

    def most_probable(cost: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
        # A log-normal prior about the start keeps a handful of trials from wild length scales.
        weights = np.append(np.ones(len(start) - 1), 0.1)

        def penalised(theta: Floats) -> tuple[float, Floats]:
            value, gradient = cost(theta)
            away = theta - start
            return value + weights @ away**2 / 2, gradient + weights * away

        found = optimize.minimize(
            penalised, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": 15}
        )
        return found.x, found.fun

    # A noise level at its lower bound only says that the objective is smooth.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GaussianProcessRegressor(kernel, optimizer=most_probable).fit(inputs, values)
