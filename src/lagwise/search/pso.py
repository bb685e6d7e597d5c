"""Particle swarm optimisation."""

import itertools

import numpy as np

from lagwise.arrays import Floats
from lagwise.search.base import checked
from lagwise.search.population import Generations, PopulationSampler
from lagwise.search.swarm import Swarm


class PSOSampler(PopulationSampler):
    """PSO with an inertia that falls from 0.9 to 0.4 over the budget (Shi and Eberhart 1998).

    `c1` pulls a particle to its own best place and `c2` to the swarm's. `max_speed` is a
    fraction of each range.
    """

    def __init__(
        self,
        *,
        population: int | None = None,
        c1: float = 2.0,
        c2: float = 2.0,
        max_speed: float = 0.2,
        budget: int = 100,
        seed: int | None = None,
    ) -> None:
        super().__init__(population=population, budget=budget, seed=seed)
        self.c1 = checked("c1", c1, 0)
        self.c2 = checked("c2", c2, 0)
        self.max_speed = checked("max_speed", max_speed, 1e-6, 1)

    def inertia(self, swarm: Swarm, generation: int) -> Floats | float:
        """How much of its velocity each particle keeps."""
        return 0.9 - 0.5 * self.fraction_done(generation)

    def move(self, swarm: Swarm, generation: int, rng: np.random.Generator) -> Floats:
        """The swarm's next positions."""
        inertia = self.inertia(swarm, generation)
        return swarm.fly(rng, inertia=inertia, c1=self.c1, c2=self.c2, top=self.max_speed)

    def evolve(self, dimensions: int, rng: np.random.Generator) -> Generations:
        swarm = Swarm(*(yield rng.random((self.population, dimensions))))
        for generation in itertools.count():
            swarm.land(*(yield self.move(swarm, generation, rng)))
