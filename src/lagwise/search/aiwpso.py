"""Particle swarm optimisation with an adaptive inertia weight."""

import numpy as np

from lagwise.arrays import Floats
from lagwise.search.pso import PSOSampler
from lagwise.search.swarm import Swarm

_ALPHA = 0.3


class AIWPSOSampler(PSOSampler):
    """AIWPSO (Qin, Yu, Shi and Wang 2006): a particle that already ranges widely slows down.

    Its search ability is |x - pbest| / |pbest - gbest| in each dimension, and its inertia is
    1 - 0.3 sigmoid(ability).
    """

    def inertia(self, swarm: Swarm, generation: int) -> Floats:
        ability = np.abs(swarm.positions - swarm.bests) / (np.abs(swarm.bests - swarm.best) + 1e-12)
        return np.array(1 - _ALPHA / (1 + np.exp(-ability)))
