"""What every sampler promises."""

import math
import pickle
from functools import cache

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from lagwise.config.search import SearchConfig
from lagwise.errors import InputError
from lagwise.search import SAMPLERS
from lagwise.search.storage import create_study
from lagwise.search.study import run_search

every_sampler = pytest.mark.parametrize("method", SAMPLERS.entries)

MIXED = {
    "C": {"low": 1e-3, "high": 1e3, "log": True},
    "depth": {"low": 1, "high": 9, "integer": True},
    "kernel": ["rbf", "linear", None],
    "fixed": {"low": 2, "high": 2},
}


def bowl(params):
    return math.log10(params["C"]) ** 2 + abs(params["depth"] - 3) + (params["kernel"] != "rbf")


def own_objective(trial):
    x = trial.suggest_float("x", -2, 2)
    rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    trees = trial.suggest_int("trees", 1, 500, log=True)
    share = trial.suggest_float("share", 0.1, 0.9, step=0.2)
    if trial.suggest_categorical("deep", [True, False]):
        x += trial.suggest_int("layers", 2, 10, step=2) / 10
    return x**2 + rate + trees / 500 + share


@every_sampler
def test_counts_that_were_computed_as_floats_give_the_same_trials_and_a_wrong_one_is_refused(
    method,
):
    def trials(whole, seed):
        counts = {"budget": whole(20), "points": {"x": whole(3)}, "seed": whole(seed)}
        study = create_study(sampler=SAMPLERS.build(method, {}, **counts))
        study.optimize(own_objective, n_trials=8)
        return settings_of(study)

    assert trials(float, 1) == trials(int, 1) != trials(int, 2)
    with pytest.raises(InputError, match="seed is -1"):
        SAMPLERS.build(method, {}, seed=-1)


def settings_of(study):
    return [trial.params for trial in study.trials]


def without_times(result):
    return result.trials.drop(columns="seconds")


@every_sampler
def test_it_works_on_a_plain_study_in_either_direction(method):
    down = create_study(sampler=SAMPLERS.build(method, {}, seed=1, budget=12))
    down.optimize(own_objective, n_trials=12)
    up = optuna.create_study(sampler=pickle.loads(pickle.dumps(down.sampler)), direction="maximize")
    up.optimize(lambda trial: -own_objective(trial), n_trials=12)

    assert len(down.trials) == 12
    assert settings_of(up) == settings_of(down)
    for trial in down.trials:
        optuna.trial.create_trial(  # This refuses a value off its range or its step.
            params=trial.params, distributions=trial.distributions, value=0
        )


@every_sampler
def test_a_new_sampler_goes_on_with_a_study_as_the_old_one_would(method):
    whole, broken = (create_study(sampler=SAMPLERS.build(method, {}, seed=1)) for _ in range(2))
    whole.optimize(own_objective, n_trials=10)
    broken.optimize(own_objective, n_trials=7)
    broken.sampler = SAMPLERS.build(method, {}, seed=1)
    broken.optimize(own_objective, n_trials=3)
    assert settings_of(broken) == settings_of(whole)


@every_sampler
def test_it_survives_threads_and_pruned_failed_and_infinite_trials(method):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1)
        if trial.number % 5 == 0:
            raise optuna.TrialPruned
        if trial.number % 5 == 1:
            raise ArithmeticError
        return math.inf if trial.number == 3 else x

    study = create_study(sampler=SAMPLERS.build(method, {}, budget=15))
    study.optimize(objective, n_trials=15, n_jobs=2, catch=ArithmeticError)
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 9


@every_sampler
@pytest.mark.parametrize("jobs", [1, 3])
def test_a_mixed_space_with_failures_gives_the_same_trials_for_a_seed(method, jobs):
    def objective(params):
        assert type(params["depth"]) is int and 1 <= params["depth"] <= 9
        assert 1e-3 <= params["C"] <= 1e3 and params["fixed"] == 2
        return math.nan if params["kernel"] is None else bowl(params)

    config = SearchConfig(method=method, trials=11, jobs=jobs, space=MIXED)
    first, again, other = (run_search(objective, config, seed=seed) for seed in (4, 4, 5))
    trials = first.trials
    assert trials["number"].tolist() == list(range(11))
    assert ((trials["state"] == "FAIL") == trials["param_kernel"].isna()).all()
    assert first.best_value == trials["value"].min() == bowl(first.best_params)
    assert trials["param_C"].nunique() > 2
    assert without_times(first).equals(without_times(again))
    assert not without_times(first).equals(without_times(other))


@every_sampler
def test_an_interrupted_search_ends_as_an_unbroken_one(method, tmp_path):
    config = SearchConfig(method=method, trials=13, space=MIXED)
    where = {"seed": 2, "storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s"}
    expected, calls = [], []

    def interrupt(stage, done, total):
        if done == 9:
            raise KeyboardInterrupt

    def noting(log):
        return lambda params: log.append(params) or bowl(params)

    unbroken = run_search(noting(expected), config, seed=2)
    with pytest.raises(KeyboardInterrupt):
        run_search(noting(calls), config, progress=interrupt, **where)
    resumed = run_search(noting(calls), config, **where)
    assert calls == expected
    assert without_times(resumed).equals(without_times(unbroken))


def ackley(params):
    x = np.array(list(params.values())) - [1.3, -2.1, 3.2]
    return (
        20
        + np.e
        - 20 * np.exp(-0.2 * x.dot(x) ** 0.5 / 3**0.5)
        - np.exp(np.cos(2 * np.pi * x).mean())
    )


@cache
def best_of_each_seed(method, trials):
    space = {name: {"low": -15, "high": 20} for name in "xyz"}
    config = SearchConfig(method=method, trials=trials, space=space)
    return np.array([run_search(ackley, config, seed=seed).best_value for seed in range(5)])


@pytest.mark.parametrize("method", sorted(SAMPLERS.entries.keys() - {"grid", "random"}))
def test_it_beats_random_search_on_ackleys_function(method):
    trials = 20 if method == "gp" else 80
    ours, random = best_of_each_seed(method, trials), best_of_each_seed("random", trials)
    assert (ours < random).sum() >= 4
    assert ours.mean() < 0.6 * random.mean()
