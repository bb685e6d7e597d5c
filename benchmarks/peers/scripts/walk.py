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
    country: str | None
    holidays: list[str]
    coordinates: list[float] | None
    folds: list[list[str]]
    notice_minutes: int
    """How long before its first midnight a forecast is issued, on the local clock."""
    horizon_days: int
    model: str
    variant: str
    every: int = 1
    """One forecast in so many is scored, so a slow peer may leave out the others."""

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(days=1) / self.per_day

    def is_holiday(self, days: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray(days.isin(pd.to_datetime(self.holidays)))

    def issued(self, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """When the forecast of each local day is issued. Load is known if it starts before then."""
        start, horizon = pd.Timestamp(self.folds[0][0]), pd.Timedelta(days=self.horizon_days)
        firsts = start + (days - start) // horizon * horizon
        return (firsts - pd.Timedelta(minutes=self.notice_minutes)).tz_localize(self.timezone)


Predict = Callable[[pd.DataFrame, pd.Timestamp], pd.Series | pd.DataFrame]
"""Forecasts each day of a table from a given midnight on, each as at its own issue time.

A peer with quantiles gives a table, of `forecast` and columns such as `q05`."""
Fit = Callable[[pd.DataFrame, Plan], Predict]
"""Learns from the days before a fold, whose load is NaN from the first issue time on."""


def local_days(table: pd.DataFrame) -> pd.DatetimeIndex:
    return table.index.tz_localize(None).normalize()


def as_known(table: pd.DataFrame, issued: pd.Timestamp) -> pd.DataFrame:
    """`table` without the load that had not arrived. Its other columns are known ahead."""
    return table.assign(load=table["load"].where(table.index < issued))


def covariates(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """The table's own, and holidays and temperature on the days of the main load lags too."""
    days = local_days(table)
    columns = table.drop(columns=["load", "temperature"], errors="ignore")
    for back in (0, 1, 7):
        columns[f"holiday_{back}"] = plan.is_holiday(days - pd.Timedelta(days=back)).astype(float)
    if "temperature" in table:
        temperature = table["temperature"]
        columns["temperature"] = temperature
        columns["temperature_mean"] = temperature.rolling(plan.per_day, min_periods=1).mean()
        columns["temperature_yesterday"] = temperature.shift(plan.per_day).bfill()
    return columns


def check_no_leak(predict: Predict, table: pd.DataFrame, forecast: pd.Series, plan: Plan) -> None:
    """Make the last forecast, and those at a clock change, again from what was known then."""
    issues = plan.issued(local_days(forecast))
    # A change lies between the issue and the end of the horizon if their clocks differ.
    changed = forecast.index.tz_localize(None) - issues.tz_localize(None) != forecast.index - issues
    for issued in {issues[-1], *issues[changed]}:
        made = forecast[issues == issued]
        again = predict(as_known(table.loc[: made.index[-1]], issued), made.index[0])
        # A network in single precision rounds otherwise in another batch.
        if not np.allclose(again, made, atol=1e-5 * np.abs(made.to_numpy()).mean()):
            raise RuntimeError(
                f"The forecast for {made.index[0]:%Y-%m-%d} depends on load after its issue time."
            )


def walk(fit: Fit, table: pd.DataFrame, plan: Plan) -> tuple[pd.Series, dict[str, float]]:
    """The forecasts of every fold, and the seconds they took without the checks."""
    days = local_days(table)
    forecasts = []
    seconds = {"wall": 0.0, "cpu": 0.0}
    for first, last in plan.folds:
        (issued,) = plan.issued(pd.DatetimeIndex([first]))
        wall, cpu = time.perf_counter(), time.process_time()
        predict = fit(as_known(table[days < first], issued), plan)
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
    forecast = forecast.to_frame("forecast") if forecast.ndim == 1 else forecast
    forecast.tz_convert("UTC").rename_axis("time").to_csv(out_path)
    print(json.dumps(seconds))
