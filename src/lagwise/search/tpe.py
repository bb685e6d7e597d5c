"""Optuna's tree-structured Parzen estimator, seeded by trial so that a study can resume."""

from typing import Any

import optuna
from optuna import Study
from optuna.trial import FrozenTrial

from lagwise.search.base import RandomSampler, checked
from lagwise.search.cube import Space


class TPESampler(RandomSampler):
    """Multivariate TPE (Bergstra et al. 2011), after `startup` random trials.

    `startup` defaults to a third of `budget`, the trials planned, and is from 3 to 10.
    """

    def __init__(
        self, *, startup: int | None = None, budget: int = 30, seed: int | None = None
    ) -> None:
        super().__init__(seed=seed)
        usual = min(max(budget // 3, 3), 10)
        self.startup = usual if startup is None else int(checked("startup", startup, 1))

    def propose(self, study: Study, trial: FrozenTrial, space: Space) -> dict[str, Any]:
        seed = int(self.stream(trial.number).integers(2**32))
        sampler = optuna.samplers.TPESampler(n_startup_trials=self.startup, seed=seed)
        return sampler.sample_relative(study, trial, space)
