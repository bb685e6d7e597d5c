"""What is particular to each sampler."""

import itertools

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from lagwise.errors import InputError
from lagwise.search import SAMPLERS
from lagwise.search.base import cell, decode
from lagwise.search.gp import GPSampler, expected_improvement
from lagwise.search.grid import GridSampler
from lagwise.search.population import GASampler, accepts
from lagwise.search.pso import AHOSampler, AIWPSOSampler, FPSOSampler, PSOSampler, Swarm
from lagwise.search.storage import create_study


def generations(sampler, count):
    """The first generations on a bowl around 0.3, as (points, losses)."""
    steps = sampler.evolve(2, np.random.default_rng(0))
    points, seen = next(steps), []
    for _ in range(count):
        seen.append((points.copy(), ((points - 0.3) ** 2).sum(axis=1)))
        points = steps.send((points, seen[-1][1].copy()))
    return seen


@pytest.mark.parametrize(
    "distribution",
    [
        FloatDistribution(-1, 3),
        FloatDistribution(1e-3, 10, log=True),
        FloatDistribution(0, 1, step=0.25),
        IntDistribution(1, 100, log=True),
        IntDistribution(-4, 8, step=3),
        CategoricalDistribution(["a", None, 3]),
    ],
)
def test_a_position_lies_in_the_cell_of_its_value(distribution):
    for position in np.linspace(0, 1, 101):
        first, last = cell(distribution, decode(distribution, position))
        assert first - 1e-9 <= position <= last + 1e-9


def test_the_ends_of_an_integer_range_are_as_likely_as_its_middle():
    values = [decode(IntDistribution(1, 4), (n + 0.5) / 400) for n in range(400)]
    assert np.bincount(values).tolist() == [0, 100, 100, 100, 100]


def test_the_grid_visits_each_point_once_and_stops():
    study = create_study(sampler=GridSampler(points={"C": 3, "n": 9}, seed=0))
    study.optimize(
        lambda trial: trial.suggest_float("C", 0.1, 10, log=True) + trial.suggest_int("n", 1, 2),
        n_trials=50,
    )
    tried = sorted((trial.params["C"], trial.params["n"]) for trial in study.trials)
    assert tried == list(itertools.product([0.1, 1, 10], [1, 2]))


def test_a_swarm_follows_an_enqueued_trial():
    study = create_study(sampler=PSOSampler(population=4, budget=40, seed=0))
    study.enqueue_trial({"x": 0.9})
    study.optimize(lambda trial: abs(trial.suggest_float("x", 0, 1) - 0.9), n_trials=8)
    first, second = np.reshape([trial.value for trial in study.trials], (2, 4))
    assert (second[1:] < first[1:]).all()
    assert 0 < second[0] <= 0.1


def test_the_velocity_rule():
    swarm = Swarm(np.array([[0.5, 0.5], [0.4, 0.9]]), np.array([1.0, 2.0]))
    swarm.bests[1], swarm.velocities[1] = [0.42, 0.1], [0.02, 0.0]
    own, social, _ = np.random.default_rng(0).random((3, 2, 2))
    moved = swarm.fly(np.random.default_rng(0), inertia=0.5, c1=1, c2=1.5, top=0.2)
    along = 0.4 + 0.5 * 0.02 + own[1, 0] * 0.02 + 1.5 * social[1, 0] * 0.1
    assert moved[1] == pytest.approx([along, 0.9 - 0.2])


def test_the_adaptive_inertias():
    swarm = Swarm(np.array([[0.2], [0.6]]), np.array([1.0, 2.0]))
    swarm.land(np.array([[0.2], [0.7]]), np.array([1.0, 3.0]))
    aho = [0.5, 1 - 1 / (1 + np.exp(-0.1 / 0.5))]
    aiwpso = [0.85, 1 - 0.3 / (1 + np.exp(-0.1 / 0.4))]
    assert AHOSampler().inertia(swarm, 0).ravel() == pytest.approx(aho)
    assert AIWPSOSampler().inertia(swarm, 0).ravel() == pytest.approx(aiwpso)


def test_in_aho_the_leader_jumps_by_alpha_and_the_rest_keep_the_speed_limit():
    (before, losses), (after, _) = generations(AHOSampler(population=30, alpha=0.001), 2)
    moves = np.abs(after - before).max(axis=1)
    assert 0 < moves[losses.argmin()] <= 0.001
    assert moves.max() == pytest.approx(0.2)


@pytest.mark.parametrize(("temperature", "stays"), [(0, True), (1e9, False)])
def test_ahos_leader_moves_to_a_worse_place_only_when_hot(temperature, stays):
    sampler = AHOSampler(population=2, alpha=0.01, temperature=temperature, cooling=1)
    steps = sampler.evolve(1, np.random.default_rng(0))
    next(steps)
    points, reach = steps.send((np.array([[0.5], [0.9]]), np.array([0.0, 1.0]))), 0
    for _ in range(50):
        points = steps.send((points, np.ones(2)))
        reach = max(reach, abs(points[0, 0] - 0.5))
    assert (reach <= 0.01) == stays


def test_fpso_replaces_its_worst_particles_every_third_generation():
    plain, flexible = (generations(kind(population=10), 4) for kind in (PSOSampler, FPSOSampler))
    changed = [(a != b).any(axis=1) for (a, _), (b, _) in zip(plain, flexible, strict=True)]
    assert np.sum(changed, axis=1).tolist() == [0, 0, 0, 3]
    bests = np.min([losses for _, losses in plain[:3]], axis=0)
    assert bests[changed[3]].min() > bests[~changed[3]].max()


def test_the_genetic_algorithm_does_not_try_its_elite_again():
    assert [len(points) for points, _ in generations(GASampler(population=40), 3)] == [40, 38, 38]


def test_metropolis():
    assert accepts(2, 1, temperature=0, chance=0.99)
    assert accepts(1, 2, temperature=1, chance=0.36)
    assert not accepts(1, 2, temperature=1, chance=0.37)
    assert not accepts(1, np.inf, temperature=1, chance=0)


def test_bayesian_optimisation_starts_in_every_part_of_a_range():
    study = create_study(sampler=GPSampler(startup=6, seed=0))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 6), n_trials=6)
    assert sorted(int(trial.value) for trial in study.trials) == [0, 1, 2, 3, 4, 5]


def test_expected_improvement_agrees_with_sampling():
    mean, deviation = np.array([0.0, 1.0, -1.0]), np.array([1.0, 2.0, 0.0])
    draws = np.random.default_rng(0).normal(mean, deviation, (200_000, 3))
    sampled = np.maximum(0.2 - draws, 0).mean(axis=0)
    assert expected_improvement(mean, deviation, 0.2) == pytest.approx(sampled, abs=0.01)


@pytest.mark.parametrize(
    ("method", "params", "message"),
    [
        ("pso", {"population": 1}, "population is 1"),
        ("pso", {"budget": "x"}, "budget is 'x'"),
        ("aho", {"alpha": "big"}, "alpha is 'big'"),
        ("ga", {"populaton": 9}, "Did you mean 'population'"),
    ],
)
def test_a_bad_option_is_named(method, params, message):
    with pytest.raises(InputError, match=message):
        SAMPLERS.build(method, params)
