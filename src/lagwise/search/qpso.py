"""Quantum-behaved particle swarm optimisation."""

import itertools

import numpy as np

from lagwise.search.cube import reflect
from lagwise.search.population import Generations, PopulationSampler
from lagwise.search.swarm import Swarm


class QPSOSampler(PopulationSampler):
    """QPSO (Sun, Xu and Feng 2004): no velocities.

    A particle is drawn around a point between its own best place and the swarm's, as far as
    it now is from the mean of all best places. The contraction falls from 1 to 0.5.
    """

    def evolve(self, dimensions: int, rng: np.random.Generator) -> Generations:
        shape = (self.population, dimensions)
        swarm = Swarm(*(yield rng.random(shape)))
        for generation in itertools.count():
            contraction = 1 - 0.5 * self.fraction_done(generation)
            attractors = swarm.best + rng.random(shape) * (swarm.bests - swarm.best)
            reach = contraction * np.abs(swarm.bests.mean(axis=0) - swarm.positions)
            # A Laplace draw is the paper's ±ln(1/u).
            swarm.land(*(yield reflect(attractors + reach * rng.laplace(size=shape))))
