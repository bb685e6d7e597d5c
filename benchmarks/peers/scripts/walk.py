"""The walk through the test days that every peer takes.

A peer's script is run as `python SCRIPT TABLE.csv PLAN.json FORECASTS.csv` in the peer's own
environment, where Lagwise is not installed. It prints the seconds the walk took, as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Plan:
    """What to forecast. Dates are local, in ISO 8601; a fold is the days between two fits."""

    timezone: str
    per_day: int
    country: str
    holidays: list[str]
    coordinates: list[float]
    folds: list[list[str]]
    variant: str

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(days=1) / self.per_day

    def is_holiday(self, days: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray(days.isin(pd.to_datetime(self.holidays)))


Predict = Callable[[pd.DataFrame, pd.Timestamp], pd.Series]
"""Forecasts each day of a table from a given midnight on, each as issued at its own start."""
Fit = Callable[[pd.DataFrame, Plan], Predict]


def local_days(table: pd.DataFrame) -> pd.DatetimeIndex:
    return table.index.tz_localize(None).normalize()


def covariates(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Holidays and temperature, also on the days that the main load lags come from."""
    days = local_days(table)
    columns = pd.DataFrame(index=table.index)
    for back in (0, 1, 7):
        columns[f"holiday_{back}"] = plan.is_holiday(days - pd.Timedelta(days=back)).astype(float)
    if "temperature" in table:
        temperature = table["temperature"]
        columns["temperature"] = temperature
        columns["temperature_mean"] = temperature.rolling(plan.per_day, min_periods=1).mean()
        columns["temperature_yesterday"] = temperature.shift(plan.per_day).bfill()
    return columns


def check_no_leak(predict: Predict, table: pd.DataFrame, forecast: pd.Series, plan: Plan) -> None:
    """Forecast the last day and any clock-change day again, with their own load hidden."""
    lengths = forecast.groupby(local_days(forecast)).size()
    for day in {lengths.index[-1], *lengths.index[lengths != plan.per_day]}:
        issued = day.tz_localize(plan.timezone)
        hidden = table[local_days(table) <= day].copy()
        hidden.loc[hidden.index >= issued, "load"] = np.nan
        again = predict(hidden, issued)
        if not np.allclose(again, forecast[again.index]):
            raise RuntimeError(f"The forecast for {day:%Y-%m-%d} depends on that day's load.")


def walk(fit: Fit, table: pd.DataFrame, plan: Plan) -> tuple[pd.Series, dict[str, float]]:
    """The forecasts of every fold, and the seconds they took without the checks."""
    days = local_days(table)
    forecasts = []
    seconds = {"wall": 0.0, "cpu": 0.0}
    for first, last in plan.folds:
        wall, cpu = time.perf_counter(), time.process_time()
        predict = fit(table[days < first], plan)
        forecast = predict(table[days <= last], pd.Timestamp(first, tz=plan.timezone))
        seconds["wall"] += time.perf_counter() - wall
        seconds["cpu"] += time.process_time() - cpu
        check_no_leak(predict, table, forecast, plan)
        forecasts.append(forecast)
    return pd.concat(forecasts), seconds


def main(fit: Fit) -> None:
    table_path, plan_path, out_path = map(Path, sys.argv[1:])
    plan = Plan(**json.loads(plan_path.read_text()))
    table = pd.read_csv(table_path, index_col="time")
    table.index = pd.to_datetime(table.index, utc=True).tz_convert(plan.timezone)
    forecast, seconds = walk(fit, table, plan)
    forecast.tz_convert("UTC").rename("forecast").rename_axis("time").to_csv(out_path)
    print(json.dumps(seconds))
