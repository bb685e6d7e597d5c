"""A real-valued genetic algorithm."""

import itertools
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from lagwise.options import Fraction, Share
from lagwise.search.cube import reflect
from lagwise.search.population import Generations, PopulationSampler

_BLEND = 0.25


@dataclass(kw_only=True, eq=False, repr=False)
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
