"""What every sampler shares: a proposal depends only on the seed and the study's trials.

So a sampler holds no state that a kill could lose, and a resumed study goes on where it
stopped, where a sampler with one random stream would repeat its first trials.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.search_space import intersection_search_space
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.search.cube import Space, decode


@runtime_checkable
class Sampler(Protocol):
    """What Lagwise asks of a search: the interface of Optuna's samplers."""

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space: ...
    def sample_relative(self, study: Study, trial: FrozenTrial, space: Space, /) -> Any: ...
    def sample_independent(
        self, study: Study, trial: FrozenTrial, name: str, values: BaseDistribution, /
    ) -> Any: ...


class RandomSampler(BaseSampler):
    """Uniform random search. The other samplers fall back on it until they know the space."""

    def __init__(self, *, seed: int | None = None) -> None:
        drawn = int(np.random.default_rng().integers(2**32))
        self.seed = drawn if seed is None else int(checked("seed", seed, 0))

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
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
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


def checked(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """A sampler's option, if it is a number from `low` to `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or not low <= value <= high
    ):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"The search's {name} is {value!r}. Give a number {limits}.")
    return float(value)
