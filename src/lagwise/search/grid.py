"""Grid search."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState
from pydantic import Field

from lagwise.options import Count
from lagwise.search.base import RandomSampler, Space, Values, decode

POINTS = 5


class GridSampler(RandomSampler):
    """Tries each point of an even grid once, and then stops the study.

    `points` is the number of values from each range, for all parameters or by name; every
    category is taken. The order is shuffled, so a budget below the grid's size still spreads
    over all of it.
    """

    points: Annotated[Count | Mapping[str, Count], Field(description="a count")] = POINTS

    def axis(self, name: str, distribution: BaseDistribution) -> list[Any]:
        """The grid's values of one parameter."""
        if isinstance(distribution, CategoricalDistribution):
            return list(distribution.choices)
        count = self.points.get(name, POINTS) if isinstance(self.points, Mapping) else self.points
        if count == 1:
            return [decode(distribution, 0.5)]
        low, high, step, log = (vars(distribution)[key] for key in ("low", "high", "step", "log"))
        values = (np.geomspace if log else np.linspace)(low, high, int(count))
        if step:
            values = low + step * np.round((values - low) / step)
        kind = int if isinstance(distribution, IntDistribution) else float
        # Twelve digits turn 9.999999999999998 back into the 10 that was meant.
        return sorted({kind(min(max(float(f"{value:.12g}"), low), high)) for value in values})

    def untried(self, space: Space, tried: Sequence[Mapping[str, Any]]) -> int:
        """How many points of the grid are not among `tried`."""
        axes = {name: self.axis(name, space[name]) for name in space}
        seen = {
            tuple(params[name] for name in axes)
            for params in tried
            if all(name in params and params[name] in axis for name, axis in axes.items())
        }
        return math.prod(map(len, axes.values())) - len(seen)

    def propose(self, study: Study, trial: FrozenTrial, space: Space) -> dict[str, Any]:
        earlier = study.get_trials(deepcopy=False)[: trial.number]
        seen = {tuple(other.params.get(name) for name in space) for other in earlier}
        if not self.untried(space, [other.params for other in earlier]):
            return {}
        # Points are drawn until one is new: a grid may be too large to list.
        axes, rng = [self.axis(name, space[name]) for name in space], self.stream(trial.number)
        while True:
            if (point := tuple(axis[rng.integers(len(axis))] for axis in axes)) not in seen:
                return dict(zip(space, point, strict=True))

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Values
    ) -> Any:
        among = CategoricalDistribution(self.axis(param_name, param_distribution))
        return super().sample_independent(study, trial, param_name, among)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        tried = [other.params for other in study.get_trials(deepcopy=False)]
        if state == TrialState.COMPLETE and not self.untried(trial.distributions, tried):
            # Only `Study.optimize` can be stopped; an ask-and-tell loop ends itself.
            with contextlib.suppress(RuntimeError):
                study.stop()
