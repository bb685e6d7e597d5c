import numpy as np

from lagwise.pipeline.chain import run_chain
from support.synthetic import make_frame, make_series, quick_config
from support.trained import FAST, local


def windy():
    """A wind farm behind the meter, whose output says nothing of the next day's."""
    frame, random = make_frame(days=70).drop(columns="temperature"), np.random.default_rng(1)
    hours = np.arange(len(frame))
    frame["wind"] = np.interp(hours, hours[::6], random.uniform(0, 16, len(hours[::6])))
    shape = 1000 - 200 * np.cos(2 * np.pi * hours / 24) + random.normal(0, 10, len(frame))
    return frame.assign(load=shape - 1500 * np.clip(frame["wind"] / 11, 0, 1) ** 3)


def run(frame, **settings):
    config = quick_config(backtest__test_start="2021-03-01", **FAST | settings)
    return run_chain(make_series(frame), config)


def test_it_learns_the_winds_curve_from_all_slots_and_earns_the_weight():
    both, steady = (run(windy(), model__members=m) for m in (["steady", "lagless"], ["steady"]))
    assert both.evaluation.weights["lagless"].mean() > 0.7
    assert both.metrics["mae"] < 0.6 * steady.metrics["mae"]


def test_yesterdays_load_is_no_input_but_one_day_among_many():
    frame = windy()
    frame.loc[local("2021-03-09") : local("2021-03-09 23:00"), "load"] += 100
    before, after = (run(one, model__members=["lagless"]).forecasts for one in (windy(), frame))
    moved = (after["forecast"] - before["forecast"]).groupby(after["time"].dt.day).mean()
    assert (moved.loc[:9] == 0).all()
    assert 1 < moved[10] < 15
