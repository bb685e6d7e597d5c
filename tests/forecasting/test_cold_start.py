import numpy as np
import pandas as pd
import pytest

from lagwise.forecasting.cold_start import borrowed
from lagwise.forecasting.history import ForecastHistory
from support.synthetic import make_frame, make_series, quick_config

AT = pd.Timestamp("2021-02-15", tz="UTC")


def load(seed):
    return make_frame(days=43, zone="UTC", seed=seed)[["load"]]


def donor(seed):
    """Its forecasts are perfect."""
    frame = load(seed)
    days = frame["load"].to_numpy().reshape(-1, 24)
    start = int(frame.index[0].timestamp()) // 3600 + 24 * np.arange(len(days))
    return ForecastHistory.of(start, start, days, np.r_[days[:-1], np.full((1, 24), np.nan)])


def borrow(days, frame):
    series = make_series(frame[AT - pd.Timedelta(days=days) :], zone="UTC")
    return borrowed(series, AT, quick_config(), {f"z{seed}": donor(seed) for seed in range(4)})


@pytest.mark.parametrize("days", [7, 28])
def test_a_new_series_follows_the_one_that_shares_its_weather(days):
    frame = 0.1 * load(2) + 20
    made, actual = borrow(days, frame), frame["load"].to_numpy()
    assert made.fallbacks == ("borrowed",)
    assert f"last {days} days resemble, first 'z2'" in made.notes[0]
    errors = [
        np.abs(one - actual[-24:]).mean() for one in (made.table["forecast"], actual[-192:-168])
    ]
    assert errors[0] < errors[1] / 3

    frame.loc[AT:] *= 5
    pd.testing.assert_frame_equal(borrow(days, frame).table, made.table)


def test_two_days_are_too_few():
    assert borrow(2, load(2)) is None
