import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from lagwise.cleaning.anomaly import NEVER, understood
from lagwise.cleaning.clean import clean
from lagwise.cleaning.weighing import find_anomalies
from support.synthetic import make_frame, make_series, quick_config
from support.trained import scaled

LOAD = make_frame(zone="UTC")["load"].to_numpy()
ONSET = 50 * 24 + 13
AFTER = np.arange(len(LOAD)) >= ONSET


GRID = clean(make_series(zone="UTC"), quick_config()).aligned.grid
HOURS = np.arange(len(LOAD)) - ONSET


def anomalies_of(load, special=False):
    return find_anomalies(load, GRID, *[np.full(len(load), special)] * 2, ())


def jumps_of(load, special=False):
    """Those that were ever followed."""
    return [one for one in anomalies_of(load, special) if one.believed < NEVER]


@pytest.mark.parametrize("factor", [0.001, 0.1, 0.7, 1.3, 3, 1000])
def test_a_clear_jump_is_suspected_at_once_and_followed_after_half_a_day(factor):
    [jump] = anomalies_of(np.where(AFTER, factor, 1) * LOAD)
    assert (jump.onset, jump.suspected, jump.believed) == (ONSET, ONSET + 1, ONSET + 12)
    assert (jump.shift.factor, jump.dropped) == (pytest.approx(factor, rel=0.04), NEVER)


def in_weather(seed):
    """With spells that double it within a few days."""
    spells = np.random.default_rng(seed).normal(0, 0.25, len(LOAD) // 60 + 2)
    return LOAD * np.exp(CubicSpline(60 * np.arange(len(spells)), spells)(np.arange(len(LOAD))))


@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_weather_neither_makes_a_jump_nor_hides_one_nor_blurs_its_size(factor):
    assert [jumps_of(in_weather(seed)) for seed in range(20)] == [[]] * 20
    found = [jumps_of(in_weather(seed) * np.where(AFTER, factor, 1)) for seed in range(20)]
    level_shifts = [jump for own in found for jump in own]
    assert len(level_shifts) >= 17 and {jump.onset for jump in level_shifts} == {ONSET}
    for seed, own in enumerate(found):
        load = in_weather(seed)[ONSET : ONSET + 12].mean()
        assert [one.shift.applied(load) for one in own] == pytest.approx(
            [factor * load] * len(own), rel=0.06
        )


def test_a_jump_within_an_interval_gets_its_whole_size():
    [jump] = jumps_of(LOAD * np.interp(np.arange(len(LOAD)), [ONSET - 1, ONSET + 1], [1, 0.5]))
    assert jump.shift.factor == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize("lasts", [True, False])
def test_a_jump_on_a_holiday_stands_only_if_it_outlasts_it(lasts):
    holidays = np.isin(np.arange(len(LOAD)) // 24, [50, 51])
    found = anomalies_of(np.where(AFTER & (holidays | lasts), 0.7, 1) * LOAD, holidays)
    assert [(one.onset, one.believed) for one in found] == [(ONSET, 52 * 24 + 12)] * lasts


@pytest.mark.parametrize("dip", [[-14, -13, -12, -1, 0], [-40, -30, -20, -1, 0]])
def test_the_abrupt_end_of_a_dip_is_no_jump(dip):
    found = anomalies_of(LOAD * np.interp(HOURS, dip, [1, 0.85, 0.7, 0.7, 1]))
    assert not any(one.lasts(cutoff) for one in found for cutoff in range(ONSET + 2, len(LOAD)))


def test_load_that_crosses_zero_is_moved_by_an_offset():
    [jump] = jumps_of(LOAD - 1000 + 400 * AFTER)
    assert (jump.shift.factor, jump.shift.offset) == (1, pytest.approx(400, rel=0.1))


def test_heat_an_outage_and_a_spike_are_no_jumps():
    heat = np.interp(HOURS, [0, 30, 100, 130], [1, 1.5, 1.5, 1])
    outage, spike = (np.where(AFTER & (n > HOURS), k, 1) for n, k in ((9, 0.2), (1, 50)))
    assert [jumps_of(LOAD * change) for change in (1, heat, outage, spike)] == [[]] * 4


def test_the_mild_days_of_a_daily_peak_that_follows_the_weather_are_no_jumps():
    for seed in range(10):
        frame = make_frame(days=730, step="1D", seed=seed)
        season = 14 * np.cos(np.arange(730) * 2 * np.pi / 365)
        degrees = frame["temperature"] + 4 - season
        frame = frame.assign(temperature=degrees, load=130 + 9 * (degrees - 17).abs())
        found = clean(make_series(frame, step="1D"), quick_config()).anomalies
        assert [one for one in found if one.believed < NEVER] == []


@pytest.mark.parametrize("factor", [0, 0.001, 0.4, 1.5, 1000])
@pytest.mark.parametrize("days", [3, 10])
def test_a_shift_that_ends_leaves_nothing_behind(factor, days):
    since, until = "2021-02-23 13:00", f"{dt.date(2021, 2, 23) + dt.timedelta(days)} 09:00"
    series = scaled(make_series(), factor, since, until)
    cleaned, gap = (
        clean(one, quick_config()) for one in (series, scaled(series, np.nan, since, until))
    )
    assert any(one.believed < NEVER for one in cleaned.anomalies)
    after = cleaned.as_of(cleaned.aligned.grid.start_of(pd.Timestamp(until)) + 2).aligned
    np.testing.assert_array_equal(after.load, gap.aligned.load)
    assert after.shift_onsets == ()


def test_a_shift_that_fades_away_is_dropped():
    [jump] = jumps_of(LOAD * np.interp(HOURS, [-1, 0, 30, 54], [1, 1.6, 1.6, 1]))
    assert jump.dropped < ONSET + 7 * 24


@pytest.mark.parametrize(("level", "unit"), [(0.6, 1000), (1.6, 0.001), (0.6, 0.001), (1.6, 1000)])
def test_a_change_of_unit_soon_after_a_new_level_is_no_return(level, unit):
    second = ONSET + 20 * 24
    load = np.where(AFTER, level, 1) * np.where(np.arange(len(LOAD)) >= second, unit, 1) * LOAD
    _, jump = jumps_of(load)
    assert (jump.onset, jump.shift.factor, jump.dropped) == (second, unit, NEVER)


@pytest.mark.parametrize("seed", range(12))
def test_later_readings_change_no_verdict(seed):
    random, steps = np.random.default_rng(seed), np.ones(len(LOAD))
    for onset in random.integers(20 * 24, len(LOAD), 5):
        steps[onset : onset + random.choice([2, 20, 70, 9999])] *= random.choice(
            [0.3, 1.5, 100, 1e-4]
        )
    load = np.where(random.random(len(LOAD)) < 0.03, np.nan, in_weather(seed) * steps)
    found = anomalies_of(load)

    def at(anomalies, cutoff):
        return understood(load, ((one, one.verdict(cutoff)) for one in anomalies))[:cutoff]

    times = {time for one in found for time in (one.suspected, one.believed, one.dropped)} - {NEVER}
    assert len(times) > 3
    for cutoff in sorted({time - late for time in times for late in (0, 1)}):
        known = anomalies_of(np.where(np.arange(len(load)) < cutoff, load, np.nan))
        np.testing.assert_allclose(at(known, cutoff), at(found, cutoff))


def test_once_a_change_of_unit_is_followed_all_readings_count_again():
    cleaned = clean(scaled(make_series(), 1000, "2021-03-01"), quick_config())
    [jump] = cleaned.anomalies
    assert np.isnan(cleaned.as_of(jump.believed - 1).aligned.measured[jump.onset :]).all()
    true = clean(make_series(), quick_config()).aligned.measured
    np.testing.assert_allclose(cleaned.as_of(jump.believed).aligned.measured, 1000 * true)


@pytest.mark.parametrize(("factor", "unit"), [(1000, True), (0.001, True), (0.1, True), (3, False)])
def test_a_change_of_unit_gets_its_exact_factor(factor, unit):
    [jump] = jumps_of(np.where(AFTER, factor, 1) * LOAD)
    assert (jump.shift.unit, jump.shift.factor == factor) == (unit, unit)


def test_load_that_crosses_zero_changes_its_unit_by_a_factor():
    [jump] = jumps_of(np.where(AFTER, 1000, 1) * (LOAD - 1000))
    assert (jump.shift.factor, jump.shift.offset, jump.onset) == (1000, 0, ONSET)


def test_a_leap_is_set_aside_from_its_first_reading_until_it_ends():
    [leap] = anomalies_of(np.where(AFTER & (HOURS < 9), 0.75, 1) * LOAD)
    stops = [min(leap.verdict(ONSET + seen).stop - ONSET, seen) for seen in (1, 5, 200)]
    assert (leap.onset, leap.reason, stops) == (ONSET, "leap", [1, 5, 9])


@pytest.mark.parametrize("factor", [1.05, 1000])
def test_a_confirmed_factor_counts_at_once_and_from_the_reading_where_it_shows(factor):
    since = "2021-03-01 13:00" if factor > 2 else "2021-03-01"
    factors = {dt.date(2021, 3, 1): {"grid": factor, "other": 7}}
    cleaned = clean(scaled(make_series(), factor, since), quick_config(clean={"factors": factors}))
    [jump] = cleaned.anomalies
    assert jump.confirmed and cleaned.faults.empty
    true = clean(make_series(), quick_config()).aligned.measured
    np.testing.assert_allclose(cleaned.as_of(jump.onset).aligned.measured, factor * true)


@pytest.mark.parametrize("step", ["1h", "6h", "12h", "1D"])
def test_sound_load_has_no_leap_at_any_step(step):
    for seed in range(4):
        assert clean(make_series(step=step, seed=seed), quick_config()).changes.empty


@pytest.mark.parametrize("factor", [0.001, 1000])
@pytest.mark.parametrize("step", ["15min", "6h", "1D"])
def test_a_change_of_unit_is_followed_at_any_step(step, factor):
    series = scaled(make_series(step=step), factor, "2021-03-01")
    [jump] = clean(series, quick_config()).anomalies
    assert (jump.shift.factor, jump.verdict(NEVER - 1).followed) == (factor, True)
