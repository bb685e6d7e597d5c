"""One LightGBM over all slots of the day, which predicts a change in load. The model is its loss.

The variant names what the change is from: `yesterday`, the slot's latest known load, or `latest`,
the last value. Load that keeps well above zero is taken in logs.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import walk
from lightgbm import Dataset, train
from numpy.typing import ArrayLike

PARAMETERS = {
    "learning_rate": 0.05,
    "num_leaves": 31,
    "max_bin": 63,
    "feature_fraction": 0.4,
    "force_col_wise": True,
    "verbosity": -1,
}
TREES = 600

Inputs = dict[str, np.ndarray]
"""Each has a row a day, and a column a slot or one for all slots."""


def by_day(values: pd.Series, plan: walk.Plan) -> pd.DataFrame:
    """A row a local day and a column a slot. The repeated hour is averaged, the skipped held."""
    days = walk.local_days(values)
    slots = (values.index.tz_localize(None) - days) // plan.step
    return values.groupby([days, slots]).mean().unstack().ffill(axis="columns")


def cutoffs(days: pd.DatetimeIndex, plan: walk.Plan) -> np.ndarray:
    """For each day, the slots from the first day's midnight to its issue time."""
    return np.asarray((plan.issued(days).tz_localize(None) - days[0]) // plan.step)


def earlier(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values` at `positions` in time order, and NaN before the first."""
    return np.where(positions >= 0, np.ravel(values)[positions.clip(0)], np.nan)


def shifted(values: np.ndarray, days: int) -> np.ndarray:
    return pd.DataFrame(values).shift(days).to_numpy()


def load_inputs(load: pd.DataFrame, back: np.ndarray, plan: walk.Plan) -> Inputs:
    """`back` gives, for each day and slot, the days to that slot's latest known load."""
    day, values = plan.per_day, load.to_numpy()
    own = np.arange(load.size).reshape(load.shape)
    last = cutoffs(load.index, plan)[:, None] - 1
    week = [earlier(values, own - (back + days) * day) for days in range(7)]
    last_day = earlier(values, last - np.arange(day))
    latest = last_day[:, :1]
    levels = {
        "yesterday": week[0],
        "two_days_ago": week[1],
        "last_week": earlier(values, own - 7 * day * ((back + 6) // 7)),
        "week_mean": np.mean(week, axis=0),
        "two_hours_earlier": last_day[:, [day // 12]],
        "yesterday_mean": last_day.mean(axis=1, keepdims=True),
        "yesterday_peak": last_day.max(axis=1, keepdims=True),
    }
    bases = {"yesterday": week[0], "latest": latest}
    # Trees cannot subtract, so each level is given as its distance from each base.
    gaps = {f"{a}_from_{b}": levels[a] - bases[b] for a in levels for b in bases if a != b}
    # How the load has moved since last week, and what the step from the base was on this weekday.
    moving = bases | {"mean": levels["yesterday_mean"]}
    trends = {f"{name}_trend": level - shifted(level, 7) for name, level in moving.items()}
    step = levels["last_week"] - shifted(week[0], 7)
    trends |= {"step": step, "usual_step": (step + shifted(step, 7) + shifted(step, 14)) / 3}
    return bases | gaps | trends | {"latest_change": latest - shifted(latest, 1)}


def weather_inputs(values: pd.Series, plan: walk.Plan) -> dict[str, pd.DataFrame | pd.Series]:
    slot = by_day(values, plan)
    inputs = {"slot": slot, "mean": slot.mean(axis="columns")}
    if values.name == "temperature":
        inputs["max"] = slot.max(axis="columns")
        for hours in (2, 8, 48):
            smooth = values.ewm(halflife=hours * plan.per_day / 24).mean()
            inputs[f"smooth_{hours}"] = by_day(smooth, plan)
    return {f"{values.name}_{name}": column for name, column in inputs.items()}


def calendar_inputs(days: pd.DatetimeIndex, back: np.ndarray, plan: walk.Plan) -> Inputs:
    def holiday(ago: int) -> np.ndarray:
        return plan.is_holiday(days - pd.Timedelta(days=ago))

    def off(ago: int) -> np.ndarray:
        return np.asarray(holiday(ago) | ((days.day_of_week - ago) % 7 >= 5))

    columns = {"off_0": off(0), "off_1": then(off, back), "off_7": off(7)}
    columns |= {"holiday_0": holiday(0), "holiday_1": then(holiday, back), "eve": holiday(-1)}
    columns |= {f"weekday_{day}": days.day_of_week == day for day in (0, 4, 5, 6)}
    columns["weekday"] = days.day_of_week
    columns["bridge"] = ~off(0) & off(1) & off(-1)
    columns["turn_of_year"] = (days.day_of_year >= 358) | (days.day_of_year <= 2)
    for harmonic in (1, 2):
        angle = 2 * np.pi * harmonic * days.day_of_year / 365.25
        columns |= {f"sin_{harmonic}": np.sin(angle), f"cos_{harmonic}": np.cos(angle)}
    return columns


def then(ago: Callable[[int], ArrayLike], back: np.ndarray) -> np.ndarray:
    """For each day and slot, its value in `ago(days)`, where `back` gives the days."""
    choices = np.unique(back)
    values = [np.reshape(ago(int(days)), (len(back), -1)) for days in choices]
    return np.select([back == days for days in choices], values, 0)


def inputs(table: pd.DataFrame, plan: walk.Plan) -> pd.DataFrame:
    """A row for each interval of `table`, from the load before its issue time only."""
    load = by_day(table["load"], plan)
    own = np.arange(load.size).reshape(load.shape)
    back = (own - cutoffs(load.index, plan)[:, None]) // plan.per_day + 1
    daily = load_inputs(load, back, plan) | calendar_inputs(load.index, back, plan)
    for covariate in table.columns.drop("load"):
        for name, values in weather_inputs(table[covariate], plan).items():
            today = values.to_numpy().reshape(len(load), -1)
            daily[name] = today
            daily[f"{name}_since_known"] = today - then(values.shift, back)
            daily[f"{name}_since_last_week"] = today - shifted(today, 7)
    days = walk.local_days(table)
    row = load.index.get_indexer(days)
    slot = np.asarray((table.index.tz_localize(None) - days) // plan.step)
    columns = {"slot": slot, "back": back[row, slot]}
    for name, values in daily.items():
        array = np.asarray(values, dtype=float).reshape(len(load), -1)
        columns[name] = np.broadcast_to(array, load.shape)[row, slot]
    return pd.DataFrame(columns, index=table.index)


def fit(history: pd.DataFrame, plan: walk.Plan) -> walk.Predict:
    floor = history["load"].abs().median() / 10
    in_logs = history["load"].min() > floor

    def scaled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(load=np.log(table["load"].clip(floor))) if in_logs else table

    history = scaled(history)
    rows = inputs(history, plan)[history["load"].notna()].dropna(subset="last_week_from_latest")
    change = history["load"][rows.index] - rows[plan.variant]
    model = train(PARAMETERS | {"objective": plan.model}, Dataset(rows, change), TREES)

    def predict(table: pd.DataFrame, start: pd.Timestamp) -> pd.Series:
        rows = inputs(scaled(table), plan).loc[start:]
        forecast = rows[plan.variant] + model.predict(rows)
        return np.exp(forecast) if in_logs else forecast

    return predict


if __name__ == "__main__":
    walk.main(fit)
