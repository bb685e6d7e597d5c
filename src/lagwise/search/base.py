"""What every sampler shares: a proposal depends only on the seed and the study's trials.

So a sampler holds no state that a kill could lose, and a resumed study goes on where it
stopped, where a sampler with one random stream would repeat its first trials.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.search_space import intersection_search_space
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from lagwise.arrays import Floats
from lagwise.options import Whole, check_options
from lagwise.search.cube import Space, decode

Values = BaseDistribution


@runtime_checkable
class Sampler(Protocol):
    """What Lagwise asks of a search: the interface of Optuna's samplers."""

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space: ...
    def sample_relative(self, study: Study, trial: FrozenTrial, space: Space, /) -> Any: ...
    def sample_independent(
        self, study: Study, trial: FrozenTrial, name: str, v: Values, /
    ) -> Any: ...


@dataclass(kw_only=True, eq=False, repr=False)
class RandomSampler(BaseSampler):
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
