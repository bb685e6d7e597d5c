import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.statespace.sarimax import SARIMAX

from lagwise.errors import InputError
from lagwise.models.comparison import SERIES_MODELS
from support.extras import every, needing

SEASONS = (4, 28)
QUICK = {"arima": {"max_models": 3}, "tbats": {"window": 84, "harmonics": 2}}


def model(name, seasons=SEASONS, **params):
    return SERIES_MODELS.build(name, QUICK.get(name, {}) | params, seasons=seasons, random_state=0)


def frame(load, freq="6h", **columns):
    times = pd.date_range("2020-01-06", periods=len(load), freq=freq)
    return pd.DataFrame({"load": load, **columns}, index=times)


def noise(count, *, memory=0.0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=count))


def cycles(count=340):
    turn = 2 * np.pi * np.arange(count)
    return frame(1000 + 100 * np.sin(turn / 4) + 50 * np.cos(turn / 28) + noise(count, memory=0.8))


def ahead(fitted, series, at, steps):
    return fitted.forecast(series[:at], series[at : at + steps].drop(columns="load"))


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@every(SERIES_MODELS.entries)
def test_it_forecasts_from_later_origins_without_changing(name):
    series = cycles()
    fitted = model(name).fit(series[:280])
    saved = pickle.dumps(fitted)
    for at in (280, 301, 290):
        forecast = ahead(fitted, series, at, 30)
        assert np.array_equal(forecast, ahead(pickle.loads(saved), series, at, 30))
        error = np.abs(forecast - series["load"][at : at + 30]).mean()
        assert error < (200 if name == "naive" else 5)

    raised = series + 30 * (np.arange(len(series)) >= 280)[:, None]
    moved = ahead(fitted, raised, 330, 1) - ahead(fitted, series, 330, 1)
    assert moved == pytest.approx(0 if name == "vanilla" else 30, abs=20)


@every(SERIES_MODELS.entries)
@pytest.mark.parametrize("level", [0, -5])
def test_flat_load_stays_flat(name, level):
    series = frame(np.full(100, float(level)))
    assert ahead(model(name).fit(series[:90]), series, 92, 5) == pytest.approx(level, abs=1e-6)


@pytest.mark.parametrize("name", ["seasonal-naive", "ar", "arima", "ets", "vanilla"])
def test_monthly_load(name):
    series = frame(100 + 20 * np.sin(np.arange(96) * np.pi / 6) + noise(96), freq="MS")
    forecast = ahead(model(name, seasons=(12,)).fit(series[:80]), series, 81, 15)
    assert np.abs(forecast - series["load"][81:]).mean() < 3


def test_the_naive_forecasts():
    series = frame(np.arange(40.0))
    assert ahead(model("naive").fit(series), series, 30, 2).tolist() == [29, 29]
    seasonal = model("seasonal-naive").fit(series)
    assert ahead(seasonal, series, 30, 2).tolist() == [2, 3]
    assert ahead(seasonal, series, 10, 6).tolist() == [6, 7, 8, 9, 6, 7]


def test_ar_agrees_with_statsmodels_own_forecast():
    series = cycles()
    expected = AutoReg(series["load"][:300].to_numpy(), 7).fit().forecast(20)
    assert ahead(model("ar", lags=7).fit(series[:300]), series, 300, 20) == pytest.approx(expected)


def test_ar_thins_its_lags_on_fine_steps():
    lags = model("ar", seasons=(96, 672)).fit(frame(noise(2700), freq="15min")).lags_
    assert len(lags) < 70 and {1, 96, 671, 672, 673} <= set(lags)


def test_arima_undoes_its_differences_as_a_whole_sarima_model_does():
    series = cycles()
    fitted = model("arima", order=[1, 1, 1], season=4).fit(series[:300])
    assert fitted.differences_ == [4, 1]
    whole = SARIMAX(series["load"][:310].to_numpy(), order=(1, 1, 1), seasonal_order=(0, 1, 0, 4))
    expected = whole.filter(fitted.params_).forecast(11)
    assert ahead(fitted, series, 310, 11) == pytest.approx(expected, abs=0.01)


def test_arima_finds_a_planted_order():
    load = 50 + signal.lfilter([1], [1, -0.9, 0.5], noise(600))
    fitted = model("arima", seasons=(), max_models=10).fit(frame(load))
    assert (fitted.differences_, fitted.terms_) == ([], (2, 0, 0, 0))
    assert model("arima").fit(frame(noise(300).cumsum())).differences_ == [1]


def test_vanilla_recovers_its_own_form_and_manages_without_temperature():
    series = frame(np.zeros(4 * 800), temperature=15 + 6 * noise(4 * 800))
    times, degrees = series.index, series["temperature"]
    series["load"] = (
        1000 + 0.05 * np.arange(len(times)) + 3 * times.day_of_week * times.hour
        + times.month * degrees + (1 + times.hour / 24) * (degrees - 15) ** 2
    )  # fmt: skip
    fitted = model("vanilla").fit(series[:3100])
    assert ahead(fitted, series, 3100, 100) == pytest.approx(series["load"][3100:], rel=0.005)

    blind = series.drop(columns="temperature")
    expected = ahead(model("vanilla").fit(blind[:3100]), blind, 3100, 8)
    assert ahead(fitted, series.assign(temperature=np.nan), 3100, 8) == pytest.approx(expected)


@needing("tbats")
def test_tbats_does_not_forecast_from_before_its_fit():
    series = frame(np.ones(60))
    with pytest.raises(InputError, match="Train it again"):
        ahead(model("tbats").fit(series), series, 50, 1)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("ar", {"lags": 30}, "needs 62 readings"),
        ("ets", {"season": 28}, "needs 56 readings"),
        ("arima", {"order": [1, 1]}, r"must be \[p, d, q\]"),
        ("seasonal-naive", {"season": "1D"}, "whole number"),
    ],
)
def test_too_little_history_or_a_bad_option_is_named(name, params, message):
    with pytest.raises(InputError, match=message):
        model(name, **params).fit(cycles(40))
