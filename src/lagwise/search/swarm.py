"""A swarm's memory and its velocity rule, shared by the particle swarm searches."""

import numpy as np

from lagwise.arrays import Floats
from lagwise.search.cube import reflect


class Swarm:
    """Particles in the unit cube, each with a velocity and the best place it has been."""

    def __init__(self, positions: Floats, losses: Floats) -> None:
        self.positions = positions
        self.velocities: Floats = np.zeros_like(positions)
        self.losses = losses
        self.bests = positions.copy()
        self.best_losses = losses.copy()

    @property
    def leader(self) -> int:
        """The particle that found the best place of all."""
        return int(np.argmin(self.best_losses))

    @property
    def best(self) -> Floats:
        """The best place of all."""
        return np.array(self.bests[self.leader])

    def land(self, positions: Floats, losses: Floats) -> None:
        """Put the particles at `positions`, which scored `losses`."""
        self.positions, self.losses = positions, losses
        # A particle that has only failed has no place worth going back to.
        better = (losses < self.best_losses) | np.isinf(self.best_losses)
        self.bests[better], self.best_losses[better] = positions[better], losses[better]

    def fly(
        self, rng: np.random.Generator, *, inertia: Floats | float, c1: float, c2: float, top: float
    ) -> Floats:
        """The next positions (Shi and Eberhart 1998), at speeds of at most `top`."""
        own, social, anywhere = rng.random((3, *self.positions.shape))
        velocities = (
            inertia * self.velocities
            + c1 * own * (self.bests - self.positions)
            + c2 * social * (self.best - self.positions)
        )
        # A particle at rest on the best place would only repeat its trial.
        resting = ~velocities.any(axis=1)
        velocities[resting] = top * (anywhere[resting] - 0.5)
        if np.isinf(self.best_losses).all():
            return np.array(anywhere)
        moved = reflect(self.positions + velocities.clip(-top, top))
        self.velocities = moved - self.positions
        return moved
