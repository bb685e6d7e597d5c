"""The bid is the quantile that costs the least, whatever makes the forecast."""

from functools import cache

import numpy as np
import pytest

import lagwise
from lagwise.cleaning.clean import clean
from lagwise.errors import InputError
from lagwise.evaluation.metrics import pinball
from lagwise.evaluation.validation import TEST, bid_costs
from lagwise.forecasting.fallbacks import last_week
from lagwise.forecasting.spec import ModelSpec
from lagwise.pipeline.lag_matrix import build_problem
from support.synthetic import QUICK, make_frame, make_series, quick_config
from support.trained import local, model_until

ZONE, DAY = "Europe/Berlin", "2021-03-14"
FRAME = make_frame(days=70, tomorrow=True)
HOUR = FRAME.index.tz_convert(ZONE).hour
PRICED = FRAME.assign(Up=np.where(HOUR < 12, 90.0, 10.0), Down=np.where(HOUR < 12, 10.0, 30.0))
THREE_TO_ONE = {"short": 3, "long": 1}


def train(frame, costs, **more):
    settings = QUICK | {
        "search": "none",
        "forecast.quantiles": [0.25, 0.75],
        "forecast.costs": costs,
    }
    flags = {"target": "load", "timezone": ZONE, "temperature": "temperature"}
    return lagwise.train(frame, settings=settings | more, **flags)


@cache
def priced():
    return train(PRICED, {"short": "up", "long": "Down"})


def by_prices(table):
    return table["q90"].where(table["time"].dt.hour < 12, table["q25"])


def test_numbers_give_one_quantile_which_costs_less_than_the_forecast():
    run = train(FRAME, THREE_TO_ONE)
    for table in (run.forecasts, run.forecast()):
        assert table["bid"].equals(table["q75"].rename("bid"))
    rows = run.forecasts.dropna(subset="actual")
    paid = [
        3 * (a - b) if a > b else b - a for a, b in zip(rows["actual"], rows["bid"], strict=True)
    ]
    assert run.metrics["cost"] == pytest.approx(np.mean(paid))
    assert run.metrics["cost"] < run.metrics["cost_of_forecast"]


def test_prices_give_each_interval_its_quantile_and_are_no_input(tmp_path):
    run = priced()
    run.model.save(tmp_path)
    for table in (run.forecasts, lagwise.load_model(tmp_path).forecast(PRICED)):
        np.testing.assert_array_equal(table["bid"], by_prices(table))
    assert run.model.needs == ("temperature",)


@pytest.mark.parametrize("price", [np.nan, -5.0])
def test_the_usual_costs_stand_in_for_a_price_that_is_missing_or_negative(price):
    frame = PRICED.copy()
    frame.loc[local(f"{DAY} 03:00") : local(f"{DAY} 04:00"), "Up"] = price
    with pytest.warns(UserWarning, match=f"2 intervals, first at {DAY} 03:00"):
        table = priced().model.forecast(frame)
    assert (table.attrs["warnings"], table.attrs["fallback"]) == ("unusable-costs", "")
    np.testing.assert_array_equal(table["bid"], by_prices(table))


def test_without_any_price_the_bid_is_the_median():
    with pytest.warns(UserWarning, match="24 intervals"):
        table = priced().model.forecast(FRAME)
    np.testing.assert_array_equal(table["bid"], table["q50"])


def test_a_price_of_zero_or_a_spike_is_no_fault():
    frame = PRICED.copy()
    frame.loc[local(DAY) : local(f"{DAY} 02:00"), ["Up", "Down"]] = [[0, 0], [0, 9], [9e4, 1]]
    table = priced().model.forecast(frame)
    assert table.attrs["warnings"] == ""
    assert table["bid"][0] == table["q50"][0]
    assert 0 < table["bid"][1] < table["q05"][1]
    assert table["q95"][2] < table["bid"][2] < 1.5 * table["forecast"][2]


def test_a_project_s_costs_count_at_once_and_in_a_fallback():
    config = quick_config(forecast__costs={"short": "Up", "long": 10})
    series = make_series(FRAME.assign(**{"known:Up": 90.0}))
    for made in (
        model_until("2021-03-10").issue(series, DAY, project=config),
        last_week(series, local(DAY), config, cause=""),
    ):
        np.testing.assert_array_equal(made.table["bid"], made.table["q90"])
        assert not made.flags


@pytest.mark.parametrize(
    ("costs", "said"),
    [
        ({"short": -3, "long": 1}, "forecast.costs.short: -3 is no cost"),
        ({"short": 3, "long": "0"}, "forecast.costs.long: '0' is no cost"),
        ({"short": 3, "long": None}, "None is no cost"),
        ({"short": 3}, "forecast.costs.long"),
        ({"short": "Imbalance", "long": 1}, "no column 'Imbalance' for --known or forecast.costs"),
        (None, "cost needs forecast.costs"),
    ],
)
def test_costs_that_cannot_be_meant_are_refused(costs, said):
    with pytest.raises(InputError, match=said):
        train(PRICED, costs, **{"validation.metric": "cost"})


def test_a_trial_s_cost_is_the_least_that_any_constant_addition_gives():
    errors = np.random.default_rng(0).exponential(size=(201, 1))
    tried = [4 * pinball(errors[:, 0], np.full(201, added), [0.75]) for added in errors[:, 0]]
    assert bid_costs(errors, 3, 1).mean() == pytest.approx(min(tried))


@pytest.mark.parametrize("scheme", ["rolling", "kfold"])
def test_trials_are_judged_by_the_metric(scheme):
    def error(metric, costs, inputs=("lag_24", "lag_168", "temperature")):
        config = quick_config(
            model__members=[],
            validation={"metric": metric, "scheme": scheme},
            forecast__costs=costs,
        )
        problem = build_problem(clean(make_series(FRAME), config), config, TEST)
        return problem.validation.error(ModelSpec(config, inputs))

    even, cost = error("cost", {"short": 1, "long": 1}), error("cost", THREE_TO_ONE)
    assert 0.7 * error("mae", None) < even <= error("mae", None) * 1.01
    assert even < cost < 3 * even
    assert error("cost", {"short": 30, "long": 10}) == pytest.approx(10 * cost)
    assert 0 < error("pinball", None) < even / 2
