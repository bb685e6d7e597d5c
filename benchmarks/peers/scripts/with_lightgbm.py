"""One LightGBM over all slots of the day, which predicts a change in log load.

The variant names what the change is from: `yesterday`, the same slot, or `latest`, the last value.
"""

import numpy as np
import pandas as pd
import walk
from lightgbm import Dataset, train

PARAMETERS = {"learning_rate": 0.05, "num_leaves": 63, "verbosity": -1}
TREES = 600


def by_day(values: pd.Series, plan: walk.Plan) -> pd.DataFrame:
    """A row a local day and a column a slot. The repeated hour is averaged, the skipped held."""
    days = walk.local_days(values)
    slots = (values.index.tz_localize(None) - days) // plan.step
    return values.groupby([days, slots]).mean().unstack().ffill(axis="columns")


def load_inputs(load: pd.DataFrame, plan: walk.Plan) -> dict[str, pd.DataFrame | pd.Series]:
    yesterday = load.shift(1)
    latest = yesterday.iloc[:, -1]
    levels = {
        "yesterday": yesterday,
        "two_days_ago": load.shift(2),
        "last_week": load.shift(7),
        "week_mean": yesterday.rolling(7).mean(),
        "two_hours_earlier": yesterday.iloc[:, -1 - plan.per_day // 12],
        "yesterday_mean": yesterday.mean(axis="columns"),
        "yesterday_peak": yesterday.max(axis="columns"),
    }
    # Trees cannot subtract, so each level is given as its distance from the latest value.
    gaps = {f"{name}_gap": level.sub(latest, axis="index") for name, level in levels.items()}
    return {"yesterday": yesterday, "latest": latest, **gaps}


def weather_inputs(temperature: pd.Series, plan: walk.Plan) -> dict[str, pd.DataFrame | pd.Series]:
    slot = by_day(temperature, plan)
    today = {"slot": slot, "mean": slot.mean(axis="columns"), "max": slot.max(axis="columns")}
    for hours in (2, 8, 48):
        smooth = temperature.ewm(halflife=hours * plan.per_day / 24).mean()
        today[f"smooth_{hours}"] = by_day(smooth, plan)
    return {
        f"temperature_{name}_{back}": values.shift(back)
        for name, values in today.items()
        for back in (0, 1, 7)
    }


def calendar_inputs(days: pd.DatetimeIndex, plan: walk.Plan) -> dict[str, pd.Series]:
    def holiday(back: int) -> np.ndarray:
        return plan.is_holiday(days - pd.Timedelta(days=back))

    def off(back: int) -> np.ndarray:
        return np.asarray(holiday(back) | ((days.day_of_week - back) % 7 >= 5))

    columns = {f"off_{back}": off(back) for back in (0, 1, 7)}
    columns |= {f"holiday_{back}": holiday(back) for back in (0, 1, -1)}
    columns |= {f"weekday_{day}": days.day_of_week == day for day in (0, 4, 5, 6)}
    columns["bridge"] = ~off(0) & off(1) & off(-1)
    columns["turn_of_year"] = (days.day_of_year >= 358) | (days.day_of_year <= 2)
    for harmonic in (1, 2):
        angle = 2 * np.pi * harmonic * days.day_of_year / 365.25
        columns |= {f"sin_{harmonic}": np.sin(angle), f"cos_{harmonic}": np.cos(angle)}
    return {name: pd.Series(values, index=days) for name, values in columns.items()}


def inputs(table: pd.DataFrame, plan: walk.Plan) -> pd.DataFrame:
    """A row for each interval of `table`, from the load of earlier days only."""
    load = by_day(np.log(table["load"]), plan)
    daily = load_inputs(load, plan) | calendar_inputs(load.index, plan)
    if "temperature" in table:
        daily |= weather_inputs(table["temperature"], plan)
    days = walk.local_days(table)
    row = load.index.get_indexer(days)
    slot = np.asarray((table.index.tz_localize(None) - days) // plan.step)
    columns = {"slot": slot}
    for name, values in daily.items():
        array = values.to_numpy(dtype=float)
        columns[name] = array[row, slot] if array.ndim == 2 else array[row]
    return pd.DataFrame(columns, index=table.index)


def fit(history: pd.DataFrame, plan: walk.Plan) -> walk.Predict:
    rows = inputs(history, plan).dropna()
    change = np.log(history["load"][rows.index]) - rows[plan.variant]
    model = train(PARAMETERS, Dataset(rows, change), TREES)

    def predict(table: pd.DataFrame, start: pd.Timestamp) -> pd.Series:
        rows = inputs(table, plan).loc[start:]
        return np.exp(rows[plan.variant] + model.predict(rows))

    return predict


if __name__ == "__main__":
    walk.main(fit)
