"""Flexible particle swarm optimisation."""

import numpy as np

from lagwise.arrays import Floats
from lagwise.search.cube import reflect
from lagwise.search.pso import PSOSampler
from lagwise.search.swarm import Swarm

_PHASE = 3
_ELIMINATED = 0.3
_MARGIN = 0.1


class FPSOSampler(PSOSampler):
    """PSO with an elimination phase, after Ebrahimi, Salahshour, Malekzadeh and Gordillo (2019).

    Every third generation, the worst 30% of particles give way to new ones. These are drawn
    from the box around the survivors' best places, widened by 10% on each side. The idea is
    theirs; the three numbers are ours.
    """

    def move(self, swarm: Swarm, generation: int, rng: np.random.Generator) -> Floats:
        positions = super().move(swarm, generation, rng)
        if (generation + 1) % _PHASE:
            return positions
        count = max(round(_ELIMINATED * self.population), 1)
        order = np.argsort(swarm.best_losses, kind="stable")
        survivors, worst = swarm.bests[order[:-count]], order[-count:]
        across = rng.uniform(-_MARGIN, 1 + _MARGIN, positions[worst].shape)
        positions[worst] = reflect(survivors.min(axis=0) + across * np.ptp(survivors, axis=0))
        swarm.velocities[worst], swarm.best_losses[worst] = 0, np.inf
        return positions
