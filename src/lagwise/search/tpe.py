"""Optuna's tree-structured Parzen estimator, seeded by trial so that a study can resume."""

from dataclasses import dataclass
from typing import Any

import optuna
from optuna import Study
from optuna.trial import FrozenTrial

from lagwise.options import Count, Whole
from lagwise.search.base import RandomSampler
from lagwise.search.cube import Space


@dataclass(kw_only=True, eq=False, repr=False)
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
