"""What each group of inputs contributed to one forecast."""

from itertools import combinations
from math import comb

import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.strategies import Strategy
from lagwise.forecasting.whole_series import WholeSeries


def explain(
    strategy: Strategy, aligned: AlignedSeries, origin: Origins, forecast: Floats
) -> pd.DataFrame:
    """Exact Shapley values of the groups, by time. With `base` they add up to `forecast`.

    `base` is the forecast with every input at its mean over the training rows.
    """
    if isinstance(strategy, WholeSeries):
        return pd.DataFrame()
    groups = sorted({feature.group for feature in strategy.design.features(aligned)})
    coalitions = [set(c) for size in range(len(groups) + 1) for c in combinations(groups, size)]
    value = {
        frozenset(heard): strategy.predict(aligned, origin, muted=set(groups) - heard)[0]
        for heard in coalitions
    }
    parts = {"base": value[frozenset()]}
    for group in groups:
        parts[group] = sum(
            (value[heard | {group}] - value[heard]) / comb(len(groups) - 1, len(heard))
            for heard in value
            if group not in heard
        ) / len(groups)
    if strategy.design.config.model.feedback:
        parts["recent errors"] = forecast - value[frozenset(groups)]
    _, lead, interval = Schedule(strategy.design.config.forecast, aligned.grid).intervals(origin)
    time = aligned.grid.instants[interval].tz_convert(aligned.grid.zone)
    return pd.DataFrame({"time": time} | {name: part[lead] for name, part in parts.items()})
