"""The 20 zones and 11 weather stations of GEFCom2012 (Hong, Pinson and Fan, 2014)."""

from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.config.data import DataConfig, WeatherConfig
from lagwise.ingest import read_series
from lagwise.series import LOAD, STATION


def read(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The zones' load, and the stations' temperature."""
    weather = WeatherConfig(sources=[str(folder / "fleet" / "temperature_history.csv.zip")])
    load = [str(folder / "fleet" / "Load_history.csv.zip")]
    series = read_series(DataConfig(sources=load, weather=weather, timezone="UTC")).series
    stations = series[0].frame.filter(like=STATION)
    stations.columns = stations.columns.str.replace(STATION, "station_")
    return pd.DataFrame({each.name: each.frame[LOAD] for each in series}), stations


def station_of(load: pd.Series, stations: pd.DataFrame) -> str:
    """The one whose cubic best fits the daily load of 2004, long before any test."""
    days = stations.assign(load=load).loc["2004"].dropna().resample("D").mean().dropna()
    return str(
        min(stations, key=lambda name: np.polyfit(days[name], days["load"], 3, full=True)[1])
    )
