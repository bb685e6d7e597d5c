"""Simulated annealing."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from lagwise.options import Share, Unbounded
from lagwise.search.cube import reflect
from lagwise.search.population import Generations, PopulationSampler

_SCOUTS = 4


def accepts(current: float, candidate: float, temperature: float, chance: float) -> bool:
    """Metropolis's rule, given a uniform random `chance`."""
    if candidate <= current:
        return True
    return temperature > 0 and chance < math.exp((current - candidate) / temperature)


@dataclass(kw_only=True, eq=False, repr=False)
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
