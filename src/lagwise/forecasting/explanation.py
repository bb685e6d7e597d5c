"""What each group of inputs contributed to one forecast."""

from collections.abc import Collection, Mapping
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.strategies import Strategy
from lagwise.forecasting.whole_series import WholeSeries


def explain(
    strategy: Strategy, cleaned: Cleaned, origin: Origins, forecast: Floats
) -> pd.DataFrame:
    """Exact Shapley values of the groups, by time. With `base` they add up to `forecast`.

    `base` is the forecast with every input at its mean over the training rows. Of a model with
    members the steady one is taken apart, and what the others change goes to "recent errors".
    """
    if isinstance(strategy, WholeSeries):
        return pd.DataFrame()
    aligned, config = cleaned.at(origin.issued[0]), strategy.design.config
    groups = sorted({feature.group for feature in strategy.design.features(aligned)})
    heard_sets = subsets(groups)
    muted = [set(groups) - heard for heard in heard_sets]
    if isinstance(strategy, Combination):
        paths = list(strategy.explained(Sight.of(cleaned, origin, config.forecast), muted))
    else:
        paths = [strategy.predict(aligned, origin, muted=silent) for silent in muted]
    value = {heard: path[0] for heard, path in zip(heard_sets, paths, strict=True)}
    parts = {"base": value[frozenset()], **shapley(value)}
    if config.model.feedback or config.combined:
        parts["recent errors"] = forecast - value[frozenset(groups)]
    _, lead, interval = Schedule(config.forecast, aligned.grid).intervals(origin)
    time = aligned.grid.instants[interval].tz_convert(aligned.grid.zone)
    return pd.DataFrame({"time": time} | {name: part[lead] for name, part in parts.items()})


def subsets(groups: Collection[str]) -> list[frozenset[str]]:
    return [frozenset(c) for n in range(len(groups) + 1) for c in combinations(groups, n)]


def shapley(value: Mapping[frozenset[str], Floats]) -> dict[str, Floats]:
    """Each group's share of what all add together (Shapley 1953), from every subset's `value`."""
    groups = sorted({group for heard in value for group in heard})

    def gain(group: str, heard: frozenset[str]) -> Floats:
        return (value[heard | {group}] - value[heard]) / comb(len(groups) - 1, len(heard))

    return {
        group: np.sum([gain(group, heard) for heard in value if group not in heard], axis=0)
        / len(groups)
        for group in groups
    }
