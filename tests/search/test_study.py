import logging
import math
import pickle
import threading
import time

import optuna
import pytest

from lagwise.config.search import SearchConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.search.study import run_search

LINE = {"x": {"low": 0, "high": 1}}


def height(params):
    return params["x"]


def test_the_recipes_own_values_go_first_where_they_are_in_the_space():
    config = SearchConfig(trials=2, space={**LINE, "y": {"low": 5, "high": 6}})
    result = run_search(height, config, seed=0, start={"x": 0, "y": "scale", "z": 1})
    assert result.trials["param_x"][0] == result.best_value == 0
    assert 5 <= result.trials["param_y"][0] <= 6
    assert list(pickle.loads(pickle.dumps(result)).best_params) == ["x", "y"]


@pytest.mark.parametrize(("start", "extra"), [(None, []), ({"x": 0.5}, []), ({"x": 0.4}, [0.4])])
def test_a_grid_runs_whole_by_default(start, extra):
    space = {"x": {"low": 0, "high": 1, "points": 3}, "k": list(range(12))}
    config = SearchConfig(method="grid", jobs=2, space=space)
    trials = run_search(height, config, seed=0, start=start).trials
    assert sorted(trials["param_x"]) == sorted([0, 0.5, 1] * 12 + extra)
    assert not trials.duplicated(["param_x", "param_k"]).any()


def test_a_point_is_evaluated_once():
    calls = []
    config = SearchConfig(method="random", trials=20, space={"x": [1, 2]})
    run_search(lambda params: calls.append(params) or 1.0, config, seed=0)
    assert len(calls) == 2


def test_no_trial_starts_after_the_timeout_nor_on_resuming(tmp_path):
    config = SearchConfig(trials=1000, timeout=0.01, space=LINE)
    where = {"seed": 0, "storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s"}
    assert len(run_search(lambda params: time.sleep(0.02) or 1, config, **where).trials) == 1
    assert len(run_search(height, config, **where).trials) == 1


def test_parallel_trials_overlap():
    together = threading.Barrier(3, timeout=30)
    config = SearchConfig(trials=6, jobs=3, space=LINE)
    trials = run_search(lambda params: together.wait(), config, seed=0).trials
    assert sorted(trials["value"]) == [0, 0, 1, 1, 2, 2]


def test_when_every_trial_fails_the_first_reason_is_given():
    with pytest.raises(LagwiseError, match=r"All 3 trials.*ZeroDivisionError"):
        run_search(lambda params: 1 / 0, SearchConfig(trials=3, space=LINE), seed=0)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_fault_in_the_input_ends_the_search(jobs):
    def objective(params):
        raise InputError("no such parameter")

    with pytest.raises(InputError, match="no such parameter"):
        run_search(objective, SearchConfig(jobs=jobs, space=LINE), seed=0)


def test_nothing_to_search():
    result = run_search(height, SearchConfig(method="none", space=LINE), seed=0)
    assert result.best_params == {} and result.trials.empty and math.isnan(result.best_value)


def test_progress_counts_trials_and_optuna_stays_quiet_only_meanwhile(caplog):
    logger, steps = logging.getLogger("optuna"), []
    logger.addHandler(caplog.handler)
    try:
        config = SearchConfig(trials=3, space=LINE)
        run_search(height, config, seed=0, progress=lambda *step: steps.append(step))
        assert not caplog.records
        optuna.create_study()
        assert "A new study" in caplog.text
    finally:
        logger.removeHandler(caplog.handler)
    assert steps == [("search", done, 3) for done in (1, 2, 3)]
