"""A real-valued genetic algorithm."""

import itertools

import numpy as np

from lagwise.search.base import checked
from lagwise.search.cube import reflect
from lagwise.search.population import Generations, PopulationSampler

_BLEND = 0.25


class GASampler(PopulationSampler):
    """A GA with the shares of Hnin and Jeenanunta (2019).

    The `elite` share of a generation lives on, at least one, and is not tried again. The
    `crossover` share are blends of two parents, and the rest are mutants of one. A parent is
    the best of three drawn at random. The Gaussian `mutation`, a fraction of each range,
    shrinks to a fifth over the budget.
    """

    def __init__(
        self,
        *,
        population: int | None = None,
        crossover: float = 0.5,
        elite: float = 0.05,
        mutation: float = 0.15,
        budget: int = 100,
        seed: int | None = None,
    ) -> None:
        super().__init__(population=population, budget=budget, seed=seed)
        self.crossover = checked("crossover", crossover, 0, 1)
        self.elite = checked("elite", elite, 0, 0.5)
        self.mutation = checked("mutation", mutation, 1e-6, 1)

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
