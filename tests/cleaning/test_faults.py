from dataclasses import replace
from importlib import resources

import numpy as np
import pytest

from lagwise.cleaning.faults import find_faults, with_hindsight
from lagwise.config.data import DataConfig
from lagwise.ingest import read_series
from support.synthetic import make_frame, make_series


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
        dict.fromkeys(range(1204, 1208), "flat line"),
    )
    assert faults_of(frame) == spikes | zeros | flat
    series = make_series(frame)
    assert with_hindsight(series, find_faults(series)).value_counts()["flat line"] == 7


def test_a_month_of_zeros_never_comes_to_look_usual():
    frame = make_frame()
    frame.iloc[800:1520, 0] = 0
    assert faults_of(frame) == dict.fromkeys(range(800, 1520), "zero")


def test_a_lasting_step_is_accepted_after_a_day():
    frame = make_frame()
    frame.iloc[1000:, 0] += 3000
    assert sorted(faults_of(frame)) == list(range(1000, 1024))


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
