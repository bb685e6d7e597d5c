"""Intervals learn from the forecasts that went out."""

import numpy as np
import pandas as pd
import pytest

from lagwise.forecasting.history import ForecastHistory
from support.synthetic import make_series
from support.trained import local, model_until, scaled

LEADS, DAYS, LIVE = 12, 500, 200


def coverage(*, learning, fading=1):
    """Of the live days after the first 30. Their errors are twice those of hindsight, and both
    shrink each day to the share `fading`.
    """
    random, start = np.random.default_rng(0), np.arange(DAYS) * LEADS
    hindsight = random.normal(size=(DAYS, LEADS))
    real = hindsight + 3**0.5 * random.normal(size=(DAYS, 1))
    season = fading ** np.maximum(np.arange(DAYS) - (DAYS - LIVE), 0)[:, None]
    hindsight, real = season * hindsight, season * real
    measured, first, held = np.zeros(DAYS * LEADS), DAYS - LIVE, []
    record = ForecastHistory.empty(LEADS).extended(
        *[start[:first]] * 2, hindsight[:first], measured, 0
    )[0]
    for day in range(first, DAYS):
        today, live = start[day : day + 1], slice(first, day)
        sent = ForecastHistory.of(start[live], start[live], real[live], 0 * real[live])
        given = today, today, real[day : day + 1], measured, 0
        [bands] = record.extended(*given, sent=sent if learning else None)[2]
        held.append((bands[:, 0] <= 0) & (bands[:, -1] >= 0))
        record = record.extended(today, today, hindsight[day : day + 1], measured, 0)[0]
    return 100 * np.mean(held[30:])


def test_the_interval_holds_although_the_records_own_errors_are_too_small():
    assert coverage(learning=False) < 70
    assert 87 < coverage(learning=True) < 93


@pytest.mark.parametrize("fading", [0.985, 1.015])
def test_the_interval_holds_through_months_of_shrinking_or_growing_errors(fading):
    assert 87 < coverage(learning=True, fading=fading) < 93


@pytest.fixture(scope="module")
def sent():
    model, days = model_until("2021-03-01"), pd.date_range("2021-03-01", "2021-03-16")
    tables = [model.issue(make_series(), day).table for day in days]
    return pd.concat(table.assign(start=table["time"].iloc[0]) for table in tables)


def width(sent, series=None):
    made = model_until("2021-03-01").issue(series or make_series(), local("2021-03-20"), sent=sent)
    return (made.table["q95"] - made.table["q05"]).mean(), made.notes


def test_what_went_out_as_the_model_makes_it_again_changes_nothing_but_the_caveat(sent):
    (plain, [caveat]), (learned, notes) = width(None), width(sent)
    assert learned == pytest.approx(plain)
    assert "too narrow" in caveat and not notes


def test_larger_real_errors_widen_the_interval_also_across_a_change_of_unit(sent):
    worse = sent.assign(forecast=sent["forecast"] + np.resize([25, -25], len(sent)))
    assert width(worse)[0] > 1.5 * width(sent)[0]
    in_kilowatts = width(worse, scaled(make_series(), 1000, "2021-03-17"))[0]
    assert in_kilowatts == pytest.approx(1000 * width(worse)[0], rel=0.15)


def test_forecasts_in_another_unit_teach_nothing(sent):
    assert width(sent.assign(forecast=sent["forecast"] * 1000))[0] == pytest.approx(width(None)[0])
