"""What every sampler shares, and the two that add little to it: random search and TPE.

A proposal depends only on the seed and the study's trials. So a sampler holds no state that a kill
could lose, and a resumed study goes on where it stopped, where a sampler with one random stream
would repeat its first trials.

Samplers move in the unit cube. Each integer, step or category owns a cell of [0, 1]; a real
number's cell is one point.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import BaseSampler
from optuna.search_space import intersection_search_space
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from lagwise.arrays import Floats
from lagwise.options import Count, Options, Whole, check_options

Space = dict[str, BaseDistribution]
Values = BaseDistribution
Sampler = BaseSampler
"""What Lagwise asks of a search: the interface of Optuna's samplers."""


def decode(distribution: BaseDistribution, position: float) -> Any:
    """The value whose cell holds `position`."""
    if isinstance(distribution, CategoricalDistribution):
        count = len(distribution.choices)
        return distribution.choices[min(int(position * count), count - 1)]
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high, step = distribution.low, distribution.high, distribution.step
    if position <= 0 or position >= 1:
        return low if position <= 0 else high
    first, last = _ends(distribution)
    value = first + float(position) * (last - first)
    if distribution.log:
        value = math.exp(value)
    if step:
        value = low + step * round((value - low) / step)
    return min(max(value, low), high)


def cell(distribution: BaseDistribution, value: Any) -> tuple[float, float]:
    """The first and last position that decode to `value`."""
    if isinstance(distribution, CategoricalDistribution):
        index, count = distribution.to_internal_repr(value), len(distribution.choices)
        return index / count, (index + 1) / count
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    first, last = _ends(distribution)
    half = (distribution.step or 0) / 2
    scale = math.log if distribution.log else float
    start, end = ((scale(value + side) - first) / (last - first) for side in (-half, half))
    return start, end


def cells(space: Space, trials: Sequence[FrozenTrial]) -> tuple[Floats, Floats]:
    """The lower and upper corners of each trial's cell; an unset parameter spans [0, 1]."""
    corners = np.array(
        [
            [
                cell(distribution, trial.params[name])
                if trial.distributions.get(name) == distribution
                else (0.0, 1.0)
                for name, distribution in space.items()
            ]
            for trial in trials
        ]
    ).reshape(len(trials), len(space), 2)
    corners = corners.clip(0, 1)
    return corners[..., 0], corners[..., 1]


def to_params(space: Mapping[str, BaseDistribution], point: Floats) -> dict[str, Any]:
    """The parameters at a point of the cube."""
    return {
        name: decode(distribution, position)
        for (name, distribution), position in zip(space.items(), point, strict=True)
    }


def reflect(points: Floats) -> Floats:
    """Fold points back into the cube, as off mirrors; clipping would pile them on its faces."""
    return np.asarray(1 - np.abs(1 - np.mod(points, 2)))


def _ends(distribution: FloatDistribution | IntDistribution) -> tuple[float, float]:
    half = (distribution.step or 0) / 2
    scale = math.log if distribution.log else float
    return scale(distribution.low - half), scale(distribution.high + half)


class RandomSampler(Options, BaseSampler):
    """Uniform random search. The other samplers fall back on it until they know the space."""

    seed: Whole | None = None

    def __post_init__(self) -> None:
        for name in vars(self).keys() & {"seed", "budget", "population", "startup", "points"}:
            vars(self)[name] = _whole(vars(self)[name])
        check_options(self)
        if self.seed is None:
            self.seed = int(np.random.default_rng().integers(2**32))

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        self._raise_error_if_multi_objective(study)
        trials = study.get_trials(deepcopy=False)
        # Before any trial is complete, a running or failed one can tell the space.
        space = intersection_search_space(trials) or max(
            (other.distributions for other in trials[: trial.number]), key=len, default={}
        )
        return {name: space[name] for name in sorted(space) if not space[name].single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Space
    ) -> dict[str, Any]:
        return self.propose(study, trial, search_space) if search_space else {}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Values
    ) -> Any:
        rng = self.stream(trial.number, zlib.crc32(param_name.encode()))
        return decode(param_distribution, rng.random())

    def propose(self, study: Study, trial: FrozenTrial, space: Space) -> dict[str, Any]:
        """The trial's parameters; any left out are drawn at random."""
        return {}

    def stream(self, *key: int) -> np.random.Generator:
        """The random numbers that belong to `key` under this sampler's seed."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def losses(study: Study, trials: Sequence[FrozenTrial]) -> Floats:
    """The trials' values, lower being better; infinite for the failed, pruned and unfinished."""
    sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
    values = np.array(
        [trial.value if trial.state == TrialState.COMPLETE else math.nan for trial in trials],
        dtype=float,
    )
    return np.where(np.isfinite(values), sign * values, np.inf)


def _whole(count: Any) -> Any:
    """A count that was computed may come as 20.0."""
    if isinstance(count, Mapping):
        return {name: _whole(each) for name, each in count.items()}
    return int(count) if isinstance(count, float | np.floating) and np.isfinite(count) else count


class TPESampler(RandomSampler):
    """Multivariate TPE (Bergstra et al. 2011), after `startup` random trials.

    `startup` defaults to a third of `budget`, the trials planned, and is from 3 to 10.
    """

    startup: Count | None = None
    budget: Whole = 30

    def propose(self, study: Study, trial: FrozenTrial, space: Space) -> dict[str, Any]:
        seed = int(self.stream(trial.number).integers(2**32))
        startup = self.startup or min(max(self.budget // 3, 3), 10)
        sampler = optuna.samplers.TPESampler(n_startup_trials=startup, seed=seed)
        return sampler.sample_relative(study, trial, space)
