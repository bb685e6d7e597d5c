import datetime as dt

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from lagwise.cleaning.clean import clean
from lagwise.cleaning.levels import find_level_shifts
from support.synthetic import make_frame, make_series, quick_config
from support.trained import scaled

LOAD = make_frame(zone="UTC")["load"].to_numpy()
ONSET = 50 * 24 + 13
AFTER = np.arange(len(LOAD)) >= ONSET


def jumps_of(load, special=False):
    return find_level_shifts(load, np.full(len(load), special), 24)[0]


@pytest.mark.parametrize("factor", [0.001, 0.1, 0.7, 1.3, 3, 1000])
def test_a_jump_is_noticed_a_day_later_with_its_size(factor):
    [jump] = jumps_of(np.where(AFTER, factor, 1) * LOAD)
    assert (jump.onset, jump.noticed) == (ONSET, ONSET + 24)
    assert jump.factor == pytest.approx(factor, rel=0.04)


def in_weather(seed):
    """With spells that double it within a few days."""
    spells = np.random.default_rng(seed).normal(0, 0.25, len(LOAD) // 60 + 2)
    return LOAD * np.exp(CubicSpline(60 * np.arange(len(spells)), spells)(np.arange(len(LOAD))))


@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_weather_neither_makes_a_jump_nor_hides_one_nor_blurs_its_size(factor):
    assert [jumps_of(in_weather(seed)) for seed in range(20)] == [[]] * 20
    found = [jumps_of(in_weather(seed) * np.where(AFTER, factor, 1)) for seed in range(20)]
    level_shifts = [jump for own in found for jump in own]
    assert len(level_shifts) >= 18 and {jump.onset for jump in level_shifts} == {ONSET}
    assert [jump.factor for jump in level_shifts] == pytest.approx(
        [factor] * len(level_shifts), rel=0.04
    )


def test_a_jump_within_an_interval_gets_its_whole_size():
    [jump] = jumps_of(LOAD * np.interp(np.arange(len(LOAD)), [ONSET - 1, ONSET + 1], [1, 0.5]))
    assert jump.factor == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize("lasts", [True, False])
def test_a_jump_on_a_holiday_counts_once_it_has_outlasted_it(lasts):
    day = np.arange(len(LOAD)) // 24
    holidays = np.isin(day, [50, 51])
    load = np.where(AFTER & (holidays | lasts), 0.7, 1) * LOAD
    found = [(jump.onset, jump.noticed) for jump in find_level_shifts(load, holidays, 24)[0]]
    assert found == [(ONSET, ONSET + 3 * 24)] * lasts


def test_the_abrupt_end_of_a_long_outage_is_no_jump():
    hours = np.arange(len(LOAD)) - ONSET
    assert jumps_of(LOAD * np.interp(hours, [-14, -13, -12, -1, 0], [1, 0.7, 0.5, 0.5, 1])) == []


def test_load_that_crosses_zero_is_moved_by_an_offset():
    [jump] = jumps_of(LOAD - 1000 + 400 * AFTER)
    assert (jump.factor, jump.offset) == (1, pytest.approx(400, rel=0.1))


def test_heat_an_outage_a_spike_and_a_holiday_are_no_jumps():
    hours = np.arange(len(LOAD)) - ONSET
    heat = np.interp(hours, [0, 30, 100, 130], [1, 1.5, 1.5, 1])
    outage, spike = (np.where(AFTER & (hours < n), k, 1) for n, k in ((9, 0.2), (1, 50)))
    assert [jumps_of(LOAD * change) for change in (1, heat, outage, spike)] == [[]] * 4
    assert jumps_of(np.where(AFTER, 0.7, 1) * LOAD, special=True) == []


def test_a_return_undoes_a_jump_exactly_and_the_next_must_last_a_week():
    days = (np.arange(len(LOAD)) - ONSET) // 24
    low = np.isin(days, [0, 1, 2, 9, 10]) | (days >= 25)
    there, back, lasting = jumps_of(np.where(low, 0.4, 1) * LOAD)
    assert (back.onset, there.factor * back.factor) == (ONSET + 3 * 24, pytest.approx(1))
    assert (lasting.onset, lasting.noticed) == (ONSET + 25 * 24, ONSET + 32 * 24)


@pytest.mark.parametrize(("level", "unit"), [(0.6, 1000), (1.6, 0.001), (0.6, 0.001), (1.6, 1000)])
def test_a_change_of_unit_soon_after_a_new_level_is_no_return(level, unit):
    second = ONSET + 20 * 24
    load = np.where(AFTER, level, 1) * np.where(np.arange(len(LOAD)) >= second, unit, 1) * LOAD
    _, jump = jumps_of(load)
    assert (jump.onset, jump.factor, jump.back) == (second, unit, False)


@pytest.mark.parametrize("seed", range(6))
def test_later_readings_change_no_verdict(seed):
    random = np.random.default_rng(seed)
    steps = np.ones(len(LOAD))
    steps[random.integers(30 * 24, len(LOAD), 4)] = random.choice([0.3, 1 / 0.3, 1.5, 100], 4)
    load = np.where(random.random(len(LOAD)) < 0.03, np.nan, LOAD * steps.cumprod())
    level_shifts = jumps_of(load)
    assert level_shifts
    for cutoff in [*(jump.noticed - late for jump in level_shifts for late in (0, 1))]:
        known = np.where(np.arange(len(load)) < cutoff, load, np.nan)
        noticed = [jump for jump in jumps_of(known) if jump.noticed <= cutoff]
        assert noticed == [jump for jump in level_shifts if jump.noticed <= cutoff]


def test_after_a_change_of_unit_readings_count_again_from_the_second_day():
    cleaned = clean(scaled(make_series(), 1000, "2021-03-01"), quick_config())
    assert len(cleaned.faults) == 24
    levelled = cleaned.levelled(len(cleaned.aligned.grid))
    assert levelled.faults.empty
    ratio = levelled.series.frame["load"] / make_series().frame["load"]
    np.testing.assert_allclose(ratio, 1000, rtol=0.04)


@pytest.mark.parametrize(("factor", "unit"), [(1000, True), (0.001, True), (0.1, True), (3, False)])
def test_a_change_of_unit_gets_its_exact_factor(factor, unit):
    [jump] = jumps_of(np.where(AFTER, factor, 1) * LOAD)
    assert (jump.unit, jump.factor == factor) == (unit, unit)


def test_load_that_crosses_zero_changes_its_unit_by_a_factor():
    [jump] = jumps_of(np.where(AFTER, 1000, 1) * (LOAD - 1000))
    assert (jump.factor, jump.offset, jump.onset) == (1000, 0, ONSET)


def test_a_leap_is_set_aside_from_its_first_reading_until_it_ends():
    hours = np.arange(len(LOAD)) - ONSET
    load = np.where(AFTER & (hours < 9), 0.75, 1) * LOAD
    for seen, stop in ((1, 1), (5, 5), (200, 9)):
        known = np.where(hours < seen, load, np.nan)
        [leap] = find_level_shifts(known, np.full(len(load), False), 24)[1]
        assert (leap.start, min(leap.stop, ONSET + seen)) == (ONSET, ONSET + stop)


@pytest.mark.parametrize("factor", [1.05, 1000])
def test_a_confirmed_factor_counts_at_once_and_from_the_reading_where_it_shows(factor):
    since = "2021-03-01 13:00" if factor > 2 else "2021-03-01"
    factors = {dt.date(2021, 3, 1): {"grid": factor, "other": 7}}
    cleaned = clean(scaled(make_series(), factor, since), quick_config(clean={"factors": factors}))
    [jump] = cleaned.level_shifts
    levelled = cleaned.levelled(jump.onset)
    assert jump.confirmed and levelled.faults.empty
    np.testing.assert_allclose(levelled.series.frame["load"], factor * make_series().frame["load"])


@pytest.mark.parametrize("step", ["1h", "6h", "12h", "1D"])
def test_sound_load_has_no_leap_at_any_step(step):
    for seed in range(4):
        assert clean(make_series(step=step, seed=seed), quick_config()).changes.empty
