"""Adaptive hybrid optimisation: a particle swarm whose best particle anneals."""

import itertools
from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.options import Fraction, Share, Unbounded
from lagwise.search.cube import reflect
from lagwise.search.population import Generations
from lagwise.search.pso import PSOSampler
from lagwise.search.sa import accepts
from lagwise.search.swarm import Swarm

_STOP_TEMPERATURE = 0.001


@dataclass(kw_only=True, eq=False, repr=False)
class AHOSampler(PSOSampler):
    """AHO (Che, Xian and Zhang 2021), with the settings of their table I.

    The leading particle does not fly. It jumps by up to `alpha` of each range (eq. 15-16)
    and stays there by Metropolis's rule. It makes one jump a generation, so a generation
    costs as many trials as PSO's. The `temperature`, in the objective's unit, is multiplied
    by `cooling` each generation; below 0.001 only a better place is accepted.
    """

    alpha: Share = 0.6
    temperature: Unbounded = 1.0
    cooling: Fraction = 0.5

    def inertia(self, swarm: Swarm, generation: int) -> Floats:
        """Eq. 13-14: from 0.5 at a particle's own best place to 0 at the swarm's."""
        distance = np.abs(swarm.positions - swarm.best)
        ability = np.abs(swarm.positions - swarm.bests) / (distance + 1e-12)
        return np.array(1 - 1 / (1 + np.exp(-ability)))

    def evolve(self, dimensions: int, rng: np.random.Generator) -> Generations:
        swarm = Swarm(*(yield rng.random((self.population, dimensions))))
        for generation in itertools.count():
            leader = swarm.leader
            here, loss = swarm.positions[leader], float(swarm.losses[leader])
            proposed = self.move(swarm, generation, rng)
            proposed[leader] = reflect(here + rng.uniform(-self.alpha, self.alpha, dimensions))
            swarm.velocities[leader] = 0

            positions, losses = (np.array(part) for part in (yield proposed))
            temperature = self.temperature * self.cooling**generation
            temperature *= temperature >= _STOP_TEMPERATURE
            if not accepts(loss, float(losses[leader]), temperature, rng.random()):
                positions[leader], losses[leader] = here, loss
            swarm.land(positions, losses)
