from importlib import resources

import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning.clean import clean
from lagwise.cleaning.weather_faults import turn_of_weather, wrong_weather
from support.synthetic import make_frame, make_series, quick_config

SAMPLE = pd.read_csv(resources.files("lagwise.data") / "victoria.csv")
MELBOURNE = SAMPLE["temperature"].to_numpy()[: 360 * 48]


def spoilt(change, first, last):
    values, days = MELBOURNE.copy(), slice(48 * first, 48 * last)
    values[days] = change(values[days])
    return values


def test_a_real_year_with_its_heat_wave_and_cool_changes_is_left_alone():
    assert not wrong_weather("temperature", MELBOURNE, 48).any()
    assert not wrong_weather("temperature", (MELBOURNE * 1.8 + 32).round(), 48).any()


@pytest.mark.parametrize("first", [40, 190])
@pytest.mark.parametrize("days", [1, 60])
@pytest.mark.parametrize(
    "change", [lambda c: c * 1.8 + 32, lambda c: c + 273, lambda c: 0 * c - 99], ids=list("FKx")
)
def test_another_unit_is_refused_for_just_as_long_as_it_lasts(change, first, days):
    wrong = wrong_weather("temperature", spoilt(change, first, first + days), 48)
    assert np.flatnonzero(wrong).tolist() == list(range(48 * first, 48 * (first + days)))


@pytest.mark.parametrize("first", [40, 190], ids=["summer", "winter"])
def test_a_day_of_zeros_is_refused_by_its_second_half(first):
    wrong = wrong_weather("temperature", spoilt(lambda c: 0 * c, first, first + 1), 48)
    assert wrong.reshape(-1, 48)[first, 24:].all()
    assert wrong.sum() <= 48


def test_a_verdict_depends_on_no_later_value():
    values = spoilt(lambda c: c * 1.8 + 32, 100, 104)
    whole = wrong_weather("temperature", values, 48)
    for stop in 48 * 100 + np.array([-5, 1, 70, 193, 400]):
        known = np.where(np.arange(len(values)) < stop, values, np.nan)
        assert (wrong_weather("temperature", known, 48)[:stop] == whole[:stop]).all()


def test_other_weather_must_be_possible_and_any_other_column_may_be_anything():
    values = np.array([0, 900, 3.2e6, -999.0])
    assert wrong_weather("irradiance:roof", values, 4).tolist() == [False, False, True, True]
    assert not wrong_weather("known:price", values, 4).any()


def test_a_turn_of_the_weather_is_as_the_obvious_loop_finds_it():
    days = MELBOURNE.reshape(-1, 48)
    expected = np.zeros(days.shape, dtype=bool)
    for day in range(16, len(days)):
        low, high = days[day - 16 : day - 2].min(axis=0), days[day - 16 : day - 2].max(axis=0)
        margin = 0.1 * (high - low)
        expected[day] = (days[day] - high > margin) | (low - days[day] > margin)
    turned = turn_of_weather({"temperature": MELBOURNE}, len(MELBOURNE), 48)
    assert 0.02 < turned.mean() < 0.2
    assert (turned == expected.ravel()).all()


@pytest.mark.parametrize("scale", [1, 0.016], ids=["unlike", "of like size"])
def test_swapped_columns_are_both_set_aside_and_are_no_new_level(scale):
    frame = make_frame() * [scale, 1]
    assert clean(make_series(frame), quick_config()).changes.empty
    frame.iloc[1200:1272] = frame.iloc[1200:1272, ::-1].to_numpy()
    cleaned = clean(make_series(frame), quick_config())
    assert not cleaned.anomalies
    assert cleaned.changes.groupby(["column", "reason"]).size().to_dict() == {
        ("load", "swapped columns"): 72,
        ("temperature", "not like the weather"): 72,
    }
