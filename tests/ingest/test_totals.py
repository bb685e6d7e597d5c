"""A meter's running total becomes the use in each interval."""

import numpy as np
import pandas as pd
import pytest

from support.load_files import assert_same, lines, plain_csv, read, reread, said, true_load
from support.meter_files import ZONE, by_day, home_use, totals

USE = home_use(step="1h", days=6)
TOTAL = totals(USE)


def history(*sensors):
    """As a home automation system exports it."""
    rows = (
        f"sensor.{name},{'unavailable' if np.isnan(value) else value},{time:%FT%T}.000Z"
        for name, values in sensors
        for time, value in values.tz_convert("UTC").items()
    )
    return lines("entity_id,state,last_changed", rows)


def use_in(folder, total, **settings):
    reading = read(folder, history(("energy", total.round(3))), timezone=ZONE, **settings)
    (series,), (again,) = reading.series, reread(reading).series
    assert series.fingerprint() == again.fingerprint()
    return series


def without(*places):
    return USE.mask(np.isin(np.arange(len(USE)), places))


@pytest.mark.parametrize("step", ["15min", "1h", "1D"])
def test_the_rise_belongs_to_the_interval_before_the_reading(tmp_path, step):
    use = home_use(step=step, days=40 if step == "1D" else 4)
    reading = read(tmp_path, plain_csv(totals(use), "time,kWh"), timezone=ZONE)
    assert_same(*reading.series, use)
    assert (reading.config.readings, reading.config.stamp, reading.warnings) == ("total", "end", [])
    assert_same(*reread(reading).series, use)


def test_the_use_is_exact_wherever_the_file_starts(tmp_path):
    assert list(use_in(tmp_path, TOTAL[30:] + 987_000).frame["load"]) == list(USE[30:])


def test_a_daily_counter_that_shows_the_whole_day_at_midnight(tmp_path):
    today = USE.groupby(USE.index.date).cumsum().shift(freq="1h")
    assert_same(use_in(tmp_path, today), USE)


def test_a_daily_counter_whose_stamps_are_starts(tmp_path):
    assert_same(use_in(tmp_path, USE.groupby(USE.index.date).cumsum()), USE)


def test_a_daily_counter_that_is_read_at_zero_has_lost_its_last_hour(tmp_path):
    today = USE.groupby(USE.index.date).cumsum() - USE
    assert_same(use_in(tmp_path, today), USE.mask(USE.index.hour == 23)[:-1])


@pytest.mark.parametrize("capacity", [10_000, 65_536])
def test_a_rollover_loses_nothing(tmp_path, capacity):
    assert_same(use_in(tmp_path, totals(USE, capacity - 20) % capacity), USE)


@pytest.mark.parametrize("jump", [-4000, 200, 80_000])
def test_a_new_meter_leaves_a_gap_and_no_spike(tmp_path, jump):
    assert_same(use_in(tmp_path, TOTAL + jump * (np.arange(len(TOTAL)) > 70)), without(70))


def test_a_new_meter_that_starts_at_zero_leaves_no_gap(tmp_path):
    assert_same(use_in(tmp_path, TOTAL - TOTAL.iloc[70] * (np.arange(len(TOTAL)) > 70)), USE)


@pytest.mark.parametrize("fault", [0, np.nan, 4000, 99_999])
def test_a_wrong_or_missing_reading_is_a_gap(tmp_path, fault):
    total = TOTAL.copy()
    total.iloc[40] = fault
    assert_same(use_in(tmp_path, total), without(39, 40))


def test_the_use_during_an_outage_is_not_made_up_but_counts_in_its_day(tmp_path):
    total = TOTAL.drop(TOTAL.index[30:36])
    assert_same(use_in(tmp_path, total), without(*range(29, 36)))
    assert_same(use_in(tmp_path, total, resample="1D"), USE.resample("1D").sum())
    spread = use_in(tmp_path, total, hold="12h").frame["load"]
    np.testing.assert_allclose(spread[29:36], USE[29:36].mean())


def test_a_counter_of_net_load_may_run_back(tmp_path):
    net = USE - 0.9 * ((USE.index.hour > 10) & (USE.index.hour < 15))
    assert_same(use_in(tmp_path, totals(net), readings="total"), net.round(3))


def test_a_counter_of_whole_units(tmp_path):
    assert_same(use_in(tmp_path, TOTAL // 1), (TOTAL // 1).diff().shift(-1)[:-1])


def test_a_few_days_that_never_fall_are_doubted(tmp_path):
    reading = read(tmp_path, plain_csv(totals(home_use(step="1D", days=9))), timezone=ZONE)
    assert "data.readings=total" in reading.warnings[0]


def test_a_daily_counter_that_is_logged_on_change(tmp_path):
    seconds = np.random.default_rng(0).choice(4 * 86_400, 3000, replace=False)
    seconds = np.union1d(seconds, np.r_[np.arange(5) * 86_400, np.arange(1, 5) * 86_400 - 1])
    times = pd.Timestamp("2024-02-19", tz=ZONE) + pd.to_timedelta(seconds, unit="s")
    load = use_in(tmp_path, pd.Series(seconds % 86_400 / 1000, times), resample="1h").frame["load"]
    np.testing.assert_allclose(load, [3.6] * 96, atol=0.002)


def test_a_rare_large_use_is_no_change_of_meter(tmp_path):
    use = (USE / 10).round(3)
    use.iloc[80] = 2
    assert_same(use_in(tmp_path, totals(use)), use)


@pytest.mark.parametrize("resolution", [1, 60])
def test_readings_at_any_moment_are_interpolated(tmp_path, resolution):
    seconds = np.r_[0, np.random.default_rng(0).integers(0, 172_800, 900), 172_800]
    seconds = np.unique(seconds // resolution * resolution)
    times = USE.index[0] + pd.to_timedelta(seconds, unit="s")
    total = pd.Series(100 + seconds**2 / 1e8, times).round(3)
    edges = np.interp(np.arange(49) * 3600, seconds, total)
    found = use_in(tmp_path, total, resample="1h").frame["load"]
    np.testing.assert_allclose(found, np.diff(edges), atol=1e-9)


def test_tariff_counters_that_are_logged_only_while_they_count(tmp_path):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-60, 60, len(TOTAL)), unit="s")
    sensors = []
    for number, counting in enumerate((by_day(USE), ~by_day(USE)), start=1):
        logged = np.r_[True, counting]
        total = totals(USE * counting).set_axis(TOTAL.index + jitter)
        sensors.append((f"energy_tariff_{number}", total[logged]))
    assert_same(*read(tmp_path, history(*sensors), timezone=ZONE).series, USE)


def test_a_short_file_needs_a_name_or_the_setting(tmp_path):
    assert_same(
        *read(tmp_path, plain_csv(TOTAL[:5], "t,Zählerstand"), timezone=ZONE).series, USE[:4]
    )
    assert_same(use_in(tmp_path, TOTAL[:5]), TOTAL[:5])
    assert_same(use_in(tmp_path, TOTAL[:5], readings="total"), USE[:4])


@pytest.mark.parametrize(
    "load",
    [
        true_load(step="5min")[60:140].sort_values().set_axis(true_load(step="5min").index[60:140]),
        pd.Series(7.0 * (USE.index.hour < 3), USE.index),
        pd.Series(USE.index.hour + 1.0, USE.index),
    ],
    ids=["one morning", "a charger", "a sawtooth"],
)
def test_a_load_that_rises_is_no_total(tmp_path, load):
    assert_same(*read(tmp_path, plain_csv(load), timezone=str(load.index.tz)).series, load)


def test_power_is_never_differenced_unasked(tmp_path):
    reading = read(tmp_path, plain_csv(TOTAL, "time,MW"), timezone=ZONE)
    assert_same(*reading.series, TOTAL)
    assert "data.readings=total" in said(reading)
