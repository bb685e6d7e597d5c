from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning.clean import clean
from lagwise.cleaning.usual import RECENT, of_usual_day
from lagwise.config.data import DataConfig
from lagwise.ingest import read_series
from support.synthetic import make_frame, make_series, quick_config


def find_faults(series):
    return clean(series, quick_config()).faults


def faults_of(frame, **options):
    found = find_faults(make_series(frame, **options))
    return dict(zip(frame.index.get_indexer(found.index), found, strict=True))


def test_spikes_zeros_and_flat_lines_are_found_and_nothing_else():
    frame = make_frame()
    frame.iloc[[5, 500, 501], 0] = [90_000, 9000, 9100]
    frame.iloc[700, 0] = 150
    frame.iloc[900:903, 0] = 0
    frame.iloc[1200:1208, 0] = 1001.0
    spikes = dict.fromkeys([5, 500, 501, 700], "spike")
    zeros, flat = (
        dict.fromkeys(range(900, 903), "zero"),
        dict.fromkeys(range(1201, 1208), "flat line"),
    )
    assert faults_of(frame) == spikes | zeros | flat


@pytest.mark.parametrize(("hours", "reason"), [(47, "zero"), (720, "switched off")])
def test_zeros_are_a_meters_fault_unless_they_last_two_days(hours, reason):
    frame = make_frame()
    frame.iloc[800 : 800 + hours, 0] = 0
    assert faults_of(frame) == dict.fromkeys(range(800, 800 + hours), reason)


def charger(days, seed=0):
    """Seven kilowatts for four hours, on one evening in three."""
    frame, random = make_frame(days=days), np.random.default_rng(seed)
    on = np.repeat(random.random(days) < 0.3, 24) & (np.arange(days * 24) % 24 >= 20)
    return frame.assign(load=np.where(on[: len(frame)], random.normal(7, 0.05, len(frame)), 0))


@pytest.mark.parametrize("days", [7, 70])
def test_a_load_that_is_mostly_zero_has_no_faults_but_absurd_ones(days):
    frame = charger(days)
    assert faults_of(frame) == {}
    frame.iloc[-30, 0] = 9999
    assert faults_of(frame) == {len(frame) - 30: "spike"}


def test_a_plant_that_stops_every_weekend_is_believed():
    frame = make_frame(zone="UTC")
    frame.loc[frame.index.day_of_week >= 5, "load"] = 0
    assert faults_of(frame, zone="UTC") == {}
    frame.iloc[56 * 24 :, 0] = 0
    assert faults_of(frame, zone="UTC")[len(frame) - 1] == "switched off"


@pytest.mark.parametrize("days", [1, 7])
def test_a_day_that_is_sent_again_is_a_copy_unless_the_load_always_repeats(days):
    frame = make_frame()
    frame.iloc[1200:1224, 0] = frame["load"].shift(24 * days).iloc[1200:1224]
    assert faults_of(frame) == dict.fromkeys(range(1200, 1224), "copy")
    timer = np.resize(frame["load"].to_numpy()[: 24 * days], len(frame))
    assert faults_of(frame.assign(load=timer)) == {}


def test_a_lasting_step_is_no_fault():
    frame = make_frame()
    frame.iloc[1000:, 0] += 3000
    assert faults_of(frame) == {}


@pytest.mark.parametrize("value", [0, 5])
def test_a_load_that_has_never_moved_has_no_faults(value):
    assert faults_of(make_frame().assign(load=float(value))) == {}


@pytest.mark.parametrize(
    "change",
    [
        lambda load: (load - 1000).round(),
        lambda load: np.maximum(load - 1000, 0),
        lambda load: load.round(-2),
    ],
    ids=["net load", "off at night", "coarse meter"],
)
def test_real_zeros_and_repeats_are_left_alone(change):
    frame = make_frame()
    assert faults_of(frame.assign(load=change(frame["load"]))) == {}


def test_the_heat_wave_of_january_2014_is_left_alone():
    path = resources.files("lagwise.data") / "victoria.csv"
    series = read_series(DataConfig(sources=[str(path)], timezone="Australia/Melbourne")).series[0]
    load = series.frame["load"]
    assert load[:"2014-01-18"].max() > 1.3 * load[:"2014-01-12"].max()
    assert find_faults(series).empty
    daily = series.frame.tz_convert(series.timezone).resample("D").mean().tz_convert("UTC")
    assert find_faults(replace(make_series(daily, step="1D"), timezone=series.timezone)).empty


def test_what_is_usual_is_a_quantile_of_the_days_before_that_have_a_value():
    random = np.random.default_rng(0)
    for count in random.integers(1, 45, 200):
        days = pd.Series(random.random(count)).mask(random.random(count) < random.random())
        recent = days.dropna().rolling(RECENT, min_periods=14).quantile(0.8, "nearest")
        usual = recent.reindex(days.index).ffill().shift()
        np.testing.assert_array_equal(of_usual_day(days.to_numpy(), 1, 0.8), usual)
