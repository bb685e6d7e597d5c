import numpy as np
import pandas as pd
import pytest

from lagwise.config.stages import RowsConfig
from lagwise.errors import InputError
from lagwise.forecasting.spec import choose_rows

WALL = pd.date_range("2020-01-01", "2021-12-31", freq="D")
ROWS = np.arange(7, len(WALL))


def times(*, seed=0, special=(), **settings):
    rows = choose_rows(
        RowsConfig(**settings),
        rows=ROWS,
        wall=WALL,
        special=WALL.isin(pd.DatetimeIndex(special)),
        lags=np.array([1, 7]),
        forecast_start=pd.Timestamp("2022-01-01"),
        seed=seed,
    )
    return WALL[rows]


def test_by_default_every_row_is_used():
    assert times().equals(WALL[ROWS])


def test_the_season_reaches_back_over_new_year():
    months = times(same_season_months=2).strftime("%Y-%m").unique().tolist()
    assert months == ["2020-01", "2020-12", "2021-01", "2021-12"]


def test_a_special_day_drops_its_own_row_and_those_that_read_it():
    dropped = WALL[ROWS].difference(times(drop_special_days=True, special=["2021-05-01"]))
    assert dropped.strftime("%m-%d").tolist() == ["05-01", "05-02", "05-08"]


def test_last_counts_the_rows_that_passed():
    assert times(weekday="friday", last=2).strftime("%m-%d").tolist() == ["12-24", "12-31"]


def test_a_sample_is_stratified_ordered_and_seeded():
    sample = times(sample=0.6)
    assert sample.day_of_week.value_counts().tolist() == [62] * 7
    assert sample.is_monotonic_increasing
    assert sample.equals(times(sample=0.6))
    assert not sample.equals(times(sample=0.6, seed=1))


def test_a_filter_that_leaves_nothing_is_named():
    with pytest.raises(InputError, match=r"rows\.drop_special_days leaves none"):
        times(drop_special_days=True, special=WALL)


def test_months_are_never_special():
    wall = pd.date_range("2020-01-01", periods=24, freq="MS")
    rows = choose_rows(
        RowsConfig(drop_special_days=True),
        rows=np.arange(12, 24),
        wall=wall,
        special=wall.month == 1,
        lags=np.arange(1, 13),
        forecast_start=pd.Timestamp("2022-01-01"),
        seed=0,
    )
    assert len(rows) == 12
