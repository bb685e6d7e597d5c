"""Particle swarm optimisation and its variants: AIWPSO, FPSO, QPSO and AHO."""

import itertools

import numpy as np

from lagwise.arrays import Floats
from lagwise.options import Fraction, Share, Unbounded
from lagwise.search.base import reflect
from lagwise.search.population import Generations, PopulationSampler, accepts

_ALPHA = 0.3
_PHASE = 3
_ELIMINATED = 0.3
_MARGIN = 0.1
_STOP_TEMPERATURE = 0.001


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


class AIWPSOSampler(PSOSampler):
    """AIWPSO (Qin, Yu, Shi and Wang 2006): a particle that already ranges widely slows down.

    Its search ability is |x - pbest| / |pbest - gbest| in each dimension, and its inertia is
    1 - 0.3 sigmoid(ability).
    """

    def inertia(self, swarm: Swarm, generation: int) -> Floats:
        ability = np.abs(swarm.positions - swarm.bests) / (np.abs(swarm.bests - swarm.best) + 1e-12)
        return np.array(1 - _ALPHA / (1 + np.exp(-ability)))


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
