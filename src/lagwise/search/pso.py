"""Particle swarm optimisation."""

import itertools
from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.options import Share, Unbounded
from lagwise.search.population import Generations, PopulationSampler
from lagwise.search.swarm import Swarm


@dataclass(kw_only=True, eq=False, repr=False)
class PSOSampler(PopulationSampler):
    """PSO with an inertia that falls from 0.9 to 0.4 over the budget (Shi and Eberhart 1998).

    `c1` pulls a particle to its own best place and `c2` to the swarm's. `max_speed` is a
    fraction of each range.
    """

    c1: Unbounded = 2.0
    c2: Unbounded = 2.0
    max_speed: Share = 0.2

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
