import numpy as np

import lagwise
from lagwise.features.calendar import WEEKDAYS
from lagwise.pipeline.chain import choose_spec, run_chain
from lagwise.report.figures import run_figures
from lagwise.tracking.entries import run_entry
from support.synthetic import make_series, quick_config

SERIES = make_series(step="3h", days=140)


def tuning(cost, choices, **settings):
    search = {"method": "grid", "trials": 5, "space": {"C": choices}}
    others = dict.fromkeys(["gamma", "linear", "huber", "level", "memory"])
    search["space"] |= others | dict.fromkeys(["pooled_memory", "lagless_memory"])
    settings |= {"model__members": ["steady"], "search__structure": {}}
    config = quick_config(model__params__C=cost, search=search, **settings)
    return choose_spec(SERIES, config)[2]


def test_the_configs_values_stay_unless_a_gain_is_clear():
    assert tuning(0.01, [0.01, 50]).spec.params == {"C": 50}
    close = tuning(50, [49.9, 50, 50.1], search__caution=8)
    assert close.spec.params == {}
    assert close.error == close.trials["value"].iloc[0] > close.trials["value"].min()


def test_each_weekday_gets_the_hyperparameters_that_suit_it(tmp_path):
    frame = SERIES.frame.copy()
    sunday = frame.index.tz_convert(SERIES.timezone).day_of_week == 6
    frame.loc[sunday, "load"] = np.random.default_rng(0).normal(900, 60, sunday.sum())
    space = {"C": [0.001, 30], "gamma": None, "epsilon": None}
    search = {"method": "grid", "space": space, "sample": None}
    config = quick_config(recipe="svr-bo", search=search, clean__band=None, backtest__refit="28D")
    series = make_series(frame, step="3h")
    run = run_chain(series, config, fit=True)
    costs = {day: params["C"] for day, params in run.tuning.spec.by_weekday.items()}
    assert costs == dict.fromkeys(WEEKDAYS[:6], 30) | {"sunday": 0.001}
    assert [one.regressor.C for one in run.model.ensemble.main.learners.values()] == [
        *costs.values()
    ]
    assert run.tuning.trials.groupby("weekday").size().tolist() == [2] * 7
    assert run_entry(run).params["best.sunday.C"] == 0.001
    assert len(run_figures(run)["search"].data[0].x) == 2
    run.model.save(tmp_path)
    assert lagwise.load_model(tmp_path).spec.by_weekday == run.tuning.spec.by_weekday
