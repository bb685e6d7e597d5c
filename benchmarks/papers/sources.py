"""The papers' series, on the plain grids that the papers use: every day has the same length."""

from pathlib import Path

import holidays
import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.config.stages import RowsConfig
from lagwise.forecasting.spec import choose_rows

WEEK_OF_LAGS = np.arange(1, 169)


def britain(data: Path, column: str = "ND") -> pd.Series:
    """Half-hourly demand from April 2005 to 2008."""
    table = pd.read_csv(data / "papers/gb_2005-2008.csv", index_col=0, parse_dates=True)
    return table[column].astype(float).interpolate()


def victoria(data: Path) -> pd.Series:
    """Half-hourly demand from 2012 to 2014, on standard time."""
    table = pd.read_csv(data / "benchmark/vic_electricity.csv", index_col=0, parse_dates=True)
    return table["Demand"].tz_convert("Australia/Brisbane").tz_localize(None)


def korea(data: Path) -> pd.Series:
    """Hourly demand from 2013 to July 2020."""
    path = data / "benchmark/kpx_hourly_demand_20200731.csv"
    table = pd.read_csv(path, encoding="cp949", index_col=0, parse_dates=True)
    times = pd.date_range(table.index[0], periods=table.size, freq="h")
    return pd.Series(table.to_numpy(dtype=float).ravel(), times)


def korean_holidays(times: pd.DatetimeIndex) -> Bools:
    """Whether each time falls on a public holiday or an election day."""
    days = holidays.country_holidays("KR", years=times.year.unique().tolist())
    return np.asarray(times.normalize().isin(pd.DatetimeIndex(list(days))))


def korean_rows(times: pd.DatetimeIndex, month: pd.Timestamp) -> Ints:
    """The training rows for `month`, as Yu, Park and Kim (2018, section 5.1) choose them."""
    return choose_rows(
        RowsConfig(same_season_months=2, drop_special_days=True),
        rows=np.arange(WEEK_OF_LAGS[-1], times.get_loc(month)),
        wall=times,
        special=korean_holidays(times),
        lags=WEEK_OF_LAGS,
        forecast_start=month,
        seed=0,
    )


def us_power_sector(data: Path) -> pd.Series:
    """The sector's monthly primary energy use, January 1973 to January 2020."""
    table = pd.read_csv(data / "papers/MER_T02_01.csv").query("MSN == 'TXEIBUS'")
    table = table[table["YYYYMM"] % 100 != 13]
    months = pd.to_datetime(table["YYYYMM"].astype(str), format="%Y%m")
    return pd.Series(table["Value"].to_numpy(dtype=float), months).loc["1973-01":"2020-01"]
