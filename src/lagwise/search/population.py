"""Searches that move a population through generations: their base, a GA and simulated annealing."""

import abc
import itertools
import math
from collections.abc import Generator
from dataclasses import field
from typing import Annotated, Any, cast

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial
from pydantic import Field

from lagwise.arrays import Floats
from lagwise.options import Count, Fraction, Share, Unbounded
from lagwise.search.base import RandomSampler, Space, cells, losses, reflect, to_params

Generations = Generator[Floats, tuple[Floats, Floats], None]
"""Yields points of the unit cube, a row each; is sent where they were tried, and their losses."""
_BLEND = 0.25
_SCOUTS = 4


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


class GASampler(PopulationSampler):
    """A GA with the shares of Hnin and Jeenanunta (2019).

    The `elite` share of a generation lives on, at least one, and is not tried again. The
    `crossover` share are blends of two parents, and the rest are mutants of one. A parent is
    the best of three drawn at random. The Gaussian `mutation`, a fraction of each range,
    shrinks to a fifth over the budget.
    """

    crossover: Fraction = 0.5
    elite: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    mutation: Share = 0.15

    def evolve(self, dimensions: int, rng: np.random.Generator) -> Generations:
        kept = max(round(self.elite * self.population), 1)
        born = self.population - kept
        crossed = min(round(self.crossover * self.population), born)
        points, losses = yield rng.random((self.population, dimensions))
        for generation in itertools.count():
            order = np.argsort(losses, kind="stable")
            points, losses = points[order], losses[order]
            first, second = rng.integers(self.population, size=(2, born, 3)).min(axis=2)
            # A parent crossed with itself would only repeat its trial.
            second = np.where(first == second, (second + 1) % self.population, second)
            blend = rng.uniform(-_BLEND, 1 + _BLEND, (born, dimensions))
            width = self.mutation * (1 - 0.8 * self.fraction_done(generation))
            steps = width * rng.normal(size=(born, dimensions))
            steps[:crossed] = (blend * (points[second] - points[first]))[:crossed]

            children, scores = yield reflect(points[first] + steps)
            points = np.vstack([points[:kept], children])
            losses = np.concatenate([losses[:kept], scores])


def accepts(current: float, candidate: float, temperature: float, chance: float) -> bool:
    """Metropolis's rule, given a uniform random `chance`."""
    if candidate <= current:
        return True
    return temperature > 0 and chance < math.exp((current - candidate) / temperature)


class SASampler(PopulationSampler):
    """Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), from the best of four points.

    Over the budget, the Gaussian `step` (a fraction of each range) shrinks to a tenth and the
    `temperature` to a hundredth. The temperature is relative to the mean size of the rises
    met so far, so the objective's unit does not matter.
    """

    population: int = field(default=_SCOUTS, init=False)
    temperature: Unbounded = 0.3
    step: Share = 0.25

    def evolve(self, dimensions: int, rng: np.random.Generator) -> Generations:
        points, losses = yield rng.random((_SCOUTS, dimensions))
        here, loss = points[np.argmin(losses)], float(losses.min())
        risen, rises = 0.0, 0
        for move in itertools.count():
            shrink = 0.1 ** min(move / self.budget, 1)
            step = self.step * shrink if math.isfinite(loss) else 1
            points, losses = yield reflect(here + step * rng.normal(size=(1, dimensions)))
            candidate = float(losses[0])
            if loss < candidate < math.inf:
                risen, rises = risen + candidate - loss, rises + 1
            temperature = self.temperature * shrink**2 * risen / max(rises, 1)
            if accepts(loss, candidate, temperature, rng.random()):
                here, loss = points[0], candidate
