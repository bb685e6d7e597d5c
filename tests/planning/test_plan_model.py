"""The model without lags and its scenarios, against obvious versions."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from lagwise.planning.choice import search, select
from lagwise.planning.model import BY_DAY, BY_SEASON, Model, PlanSpec
from lagwise.planning.scenarios import TREND_DOUBT, Scenarios, level_variances, years_back
from lagwise.planning.simulation import backtest
from support.planned import inputs_of, years_of_load

SPEC = PlanSpec(("temperature", BY_SEASON, BY_DAY), half_life=300, ridge=0.5, trend=1)


@pytest.fixture(scope="module")
def model():
    table = years_of_load()
    table.loc["2021-03-03":"2021-03-20", "load"] = np.nan
    return Model(inputs_of(table), SPEC)


def refitted(model, origin, slot, without=None):
    """A weighted ridge regression from scratch, in which the trend and the constant are free."""
    inputs, y = model.inputs, model.target[slot, :origin]
    X = (
        model.design(slice(0, origin))[slot]
        * np.r_[1e3, 1e4, np.ones(model.design(slice(0, 0)).shape[2] - 2)]
    )
    month_ends = (inputs.dates[:origin] + pd.offsets.MonthBegin()).to_numpy()
    age = (inputs.dates[origin] - pd.DatetimeIndex(month_ends)).days.to_numpy()
    used = np.isfinite(y) & (np.arange(origin) != without)
    ridge = Ridge(SPEC.ridge, fit_intercept=False, solver="svd")
    return ridge.fit(X[used], y[used], 0.5 ** (age[used] / SPEC.half_life)).predict(X)


def test_fits_that_go_on_from_sums_equal_fits_from_scratch(model):
    origins = model.inputs.origins[-10::4]
    for origin, fit in zip(origins, model.fits(SPEC, origins), strict=True):
        rows = slice(0, origin)
        fitted = model.calendar[rows] @ fit.slopes[:, : model.calendar.shape[1]].T
        fitted += model.of_weather(fit, rows)
        for slot in (0, 3):
            assert fitted[:, slot] == pytest.approx(refitted(model, origin, slot), abs=1e-3)


def test_a_residual_is_that_of_a_fit_without_its_day(model):
    origin = model.inputs.origin
    [fit] = model.fits(SPEC, [origin])
    errors = model.residuals(fit, slice(origin - 400, origin))[:, 2]
    for back in (1, 7, 399):
        row = origin - back
        left_out = model.target[2, row] - refitted(model, origin, 2, without=row)[row]
        assert errors[-back] == pytest.approx(left_out, abs=1e-3)


def test_each_path_has_the_weather_of_a_past_year_moved_by_some_days(model):
    inputs, count = model.inputs, 115
    [fit] = model.fits(SPEC, [inputs.origin])
    row = inputs.origin + 45
    made = Scenarios(model, fit, count).weather(slice(row, row + 1))[:, 0]
    slopes, expected = fit.slopes[:, model.calendar.shape[1] :], []
    for path, years in enumerate(years_back(count, 5)):
        day = inputs.dates[row] - pd.Timedelta(days=round(years * 365.25) + 11 - path // 5)
        weather = model.weather[:, inputs.dates.get_loc(day)]
        expected.append((np.hstack([weather * one for one in model.crossed[row]]) * slopes).sum(1))
    assert made == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("count", [120, 600])
def test_years_are_drawn_equally_often_and_one_more_changes_only_its_own_paths(count):
    for years in range(2, 81):
        fewer, back = years_back(count, years - 1), years_back(count, years)
        assert np.abs(np.bincount(back)[1:] - count / years).max() < 1
        assert (fewer == back)[back < years].all()


def test_the_variance_of_the_level_is_found_from_past_errors():
    lead = np.tile(np.arange(24) / 12, 2000)
    deviation = np.sqrt(4e-4 + 9e-4 * lead + (TREND_DOUBT * lead) ** 2)
    errors = pd.DataFrame(
        {"lead": lead, "mean": np.random.default_rng(0).normal(0, 50 * deviation)}
    )
    assert level_variances(errors, 1.0, 50) == pytest.approx([4e-4, 9e-4], rel=0.06)


def test_selection_keeps_the_weather_that_matters_and_the_search_does_no_harm():
    table = years_of_load(load_from="2019")
    noise = np.random.default_rng(5).uniform(0, 10, (2, len(table)))
    table = table.rename(columns={"temperature": "temperature:near"})
    table = table.assign(**{"temperature:far": noise[0], "wind": noise[1]})
    inputs = inputs_of(table, plan__trials=4)
    choice = search(inputs, select(inputs))
    assert choice.spec.site.shares("temperature") == {"temperature:near": 1}
    assert "temperature" in choice.spec.terms
    assert "wind" not in choice.spec.terms
    best = choice.trials.loc[choice.trials["value"].idxmin()]
    assert (len(choice.trials), choice.spec.ridge) == (4, best["param_ridge"])
    assert choice.trials["param_ridge"][0] == PlanSpec(()).ridge


def test_neither_the_choice_nor_a_tested_plan_sees_later_load():
    table, cut = years_of_load(load_from="2019"), pd.Timestamp("2022-08-01")
    other = table.assign(load=table["load"].mask(table.index >= cut, table["load"] * 1.03))
    found = []
    for one in (table, other):
        inputs = inputs_of(one, plan__trials=3, plan__months=3, backtest__test_start="2022-07-01")
        choice = search(inputs, select(inputs))
        found.append((choice.spec, backtest(inputs, choice).paths))
    (spec, paths), (other_spec, other_paths) = found
    assert spec == other_spec
    assert {lead for _, lead in paths} == {1, 3}
    for (origin, lead), own in paths.items():
        assert np.allclose(own, other_paths[origin, lead]) == (origin <= cut)
