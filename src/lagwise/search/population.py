"""The base of the searches that move a population from one generation to the next."""

import abc
from collections.abc import Generator
from dataclasses import dataclass
from typing import Annotated, Any, cast

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial
from pydantic import Field

from lagwise.arrays import Floats
from lagwise.options import Count
from lagwise.search.base import RandomSampler, losses
from lagwise.search.cube import Space, cells, to_params

Generations = Generator[Floats, tuple[Floats, Floats], None]
"""Yields points of the unit cube, a row each; is sent where they were tried, and their losses."""


@dataclass(kw_only=True, eq=False, repr=False)
class PopulationSampler(RandomSampler, abc.ABC):
    """Runs `evolve` again over the study's trials to find each next point.

    A subclass is then its textbook loop, and needs no stored state. A failed trial counts as
    the worst possible, and so does a parallel one until it ends. `population` defaults to a
    fifth of `budget`, the trials planned, and is from 4 to 20.
    """

    budget: Count = 100
    population: Annotated[int, Field(ge=2)] = cast(int, None)

    def __post_init__(self) -> None:
        if self.population is None and isinstance(self.budget, int | float | np.number):
            self.population = int(min(max(self.budget // 5, 4), 20))
        super().__post_init__()

    @abc.abstractmethod
    def evolve(self, dimensions: int, rng: np.random.Generator) -> Generations:
        """The algorithm, without end."""

    def fraction_done(self, generation: int) -> float:
        """From 0 at the first move to 1 at the last that the budget allows."""
        return min(generation / max(self.budget / self.population - 2, 1), 1.0)

    def propose(self, study: Study, trial: FrozenTrial, space: Space) -> dict[str, Any]:
        earlier = study.get_trials(deepcopy=False)[: trial.number]
        (lower, upper), values = cells(space, earlier), losses(study, earlier)
        generations = self.evolve(len(space), self.stream())
        points, head = next(generations), 0
        while head + len(points) <= trial.number:
            rows = slice(head, head + len(points))
            head = rows.stop
            # An enqueued trial pulls its point to where it was; a rounded one keeps its place.
            points = generations.send((points.clip(lower[rows], upper[rows]), values[rows]))
        return to_params(space, points[trial.number - head])
