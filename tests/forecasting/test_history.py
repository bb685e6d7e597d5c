import numpy as np
import pytest
from scipy.signal import lfilter

from lagwise.forecasting.history import ForecastHistory

LEADS, DAYS = 12, 700
START = np.arange(DAYS) * LEADS
RAW = np.full((DAYS, LEADS), 100.0)


def issue(errors, *, feedback=False, gap=0):
    record = ForecastHistory.empty(LEADS, feedback=feedback)
    return record.extended(START, START - gap, RAW, (RAW + errors).ravel(), 0)


def noise(seed=0):
    return np.random.default_rng(seed).standard_t(5, (DAYS, LEADS))


def test_intervals_cover_each_lead_and_adapt_when_errors_triple():
    errors = noise() * np.linspace(1, 4, LEADS) * np.where(np.arange(DAYS) < 400, 1, 3)[:, None]
    quantiles = issue(errors)[2]
    inside = (quantiles[..., 0] <= RAW + errors) & (RAW + errors <= quantiles[..., -1])
    assert inside[50:].mean(axis=0) == pytest.approx(0.9, abs=0.03)
    assert inside[410:470].mean() > 0.86
    assert (np.diff(quantiles[10:]) >= 0).all()
    width = (quantiles[100:, :, -1] - quantiles[100:, :, 0]).mean(axis=0)
    assert width[-1] > 3 * width[0]


def test_feedback_removes_a_drifting_bias_and_leaves_pure_noise_alone():
    drift = lfilter([0.5], [1, -0.97], np.random.default_rng(1).normal(size=DAYS))[:, None]
    for errors, ratio in ((noise() + drift, 0.65), (noise(), 1.01)):
        forecast = issue(errors, feedback=True)[1]
        assert np.abs(RAW + errors - forecast).mean() < ratio * np.abs(errors).mean()


def test_an_error_that_has_not_arrived_changes_nothing():
    errors, changed = noise(), noise()
    changed.ravel()[START[500] - 5 :] += 50
    honest, other = (issue(e, feedback=True, gap=5)[2] for e in (errors, changed))
    np.testing.assert_array_equal(honest[:501], other[:501])
    assert not np.allclose(honest[501], other[501])


def test_extending_day_by_day_equals_extending_at_once():
    measured = (RAW + noise()).ravel()
    whole = issue(noise(), feedback=True)[2]
    record = ForecastHistory.empty(LEADS, feedback=True).extended(
        START[:690], START[:690], RAW[:690], measured, 0
    )[0]
    for day in range(690, DAYS):
        today = slice(day, day + 1)
        record, _, quantiles = record.extended(START[today], START[today], RAW[today], measured, 0)
        np.testing.assert_allclose(quantiles[0], whole[day], rtol=1e-12)


def test_forecasts_all_day_go_by_four_weeks_of_errors_at_their_time_of_day():
    per_day, leads = 48, 8
    start = np.arange(60 * per_day)
    hour = np.arange(len(start) + leads) % per_day // 2
    measured = np.random.default_rng(0).normal(size=len(hour)) * np.where(hour // 6 == 2, 10, 1)
    record, _, quantiles = ForecastHistory.empty(leads).extended(
        start, start, np.zeros((len(start), leads)), measured, 0, per_day=per_day
    )
    assert record.start[-1] - record.start[0] == 28 * per_day
    targets = (start[:, None] + np.arange(leads))[30 * per_day :]
    low, high = np.moveaxis(quantiles[30 * per_day :, :, [0, -1]], -1, 0)
    inside = (low <= measured[targets]) & (measured[targets] <= high)
    by_quarter = [inside[hour[targets] // 6 == quarter].mean() for quarter in range(4)]
    assert by_quarter == pytest.approx([0.9] * 4, abs=0.04)
    assert np.isfinite(quantiles[per_day:]).all()
    one = start[-1:] + 1, start[-1:] + 1, np.zeros((1, leads)), measured, 0
    whole, stored = (own.extended(*one, per_day=per_day)[2] for own in (record, record.compact()))
    assert stored == pytest.approx(whole, rel=0.005)
