"""Readings that no meter could have measured: spikes, zeros and flat lines.

Each reading is judged against the 28 days before its own (28 steps, for daily data and above), so
a later reading never changes the verdict. Only the first week is judged against itself.
"""

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.series import LOAD, LoadSeries

SPIKE, ZERO, FLAT = "spike", "zero", "flat line"
MEMORY = 28
WARM_UP = 7


def find_faults(series: LoadSeries) -> pd.Series:
    """The reason for each impossible reading, indexed by its time."""
    load = series.frame[LOAD].dropna()
    values = load.to_numpy()
    reasons = np.full(len(values), "", dtype=object)
    if len(values) > WARM_UP and values.any():
        subdaily = series.step.unit == "minute"
        per_day = round(1440 / series.step.minutes) if subdaily else 1
        block = load.index.as_unit("s").asi8 // 86_400 if subdaily else np.arange(len(values))
        repeats = _repeats(values)
        usual = _usual(values, repeats, block, subdaily)
        zeros = _zeros(values, repeats, usual)
        shortest_flat = max(4, per_day // 8)
        flat = (values != 0) & (repeats >= np.maximum(shortest_flat, 2 * usual["repeats"] + 2))
        reasons[flat] = FLAT
        reasons[_spikes(values, zeros, usual, max(per_day, 2))] = SPIKE
        reasons[zeros] = ZERO
    faulty = reasons != ""
    return pd.Series(reasons[faulty], index=load.index[faulty], name="reason", dtype="str")


def with_hindsight(series: LoadSeries, faults: pd.Series) -> pd.Series:
    """`faults` and the first repeats of each flat line, which only later readings expose."""
    load = series.frame[LOAD].dropna()
    run = (load != load.shift()).cumsum()
    stuck = run.isin(run[faults.index[faults == FLAT]]) & run.duplicated()
    return faults.combine_first(pd.Series(FLAT, index=load.index[stuck], dtype="str"))


def _repeats(values: Floats) -> Ints:
    """How many readings straight before each one have its value."""
    index = np.arange(len(values))
    changed = np.r_[True, values[1:] != values[:-1]]
    return index - np.maximum.accumulate(np.where(changed, index, 0))


def _usual(values: Floats, repeats: Ints, block: Ints, subdaily: bool) -> dict[str, Floats]:
    """For each reading, what was usual in the blocks before its own."""
    live = pd.Series(np.where(values == 0, np.nan, values))
    days = pd.DataFrame(
        {
            "low": live.groupby(block).min(),
            "high": live.groupby(block).max(),
            "jump": live.diff().abs().groupby(block).max(),
            "repeats": pd.Series(repeats).where(values != 0).groupby(block).max(),
            "zeros": pd.Series(values == 0).groupby(block).mean(),
        }
    )
    outer = 0.8 if subdaily else 0.9
    levels = {"low": 1 - outer, "high": outer, "jump": outer, "repeats": outer, "zeros": 0.6}
    usual = {}
    for name, level in levels.items():
        seen = days[name].dropna()
        recent = seen.rolling(MEMORY, min_periods=max(1, min(WARM_UP, len(seen))))
        before = recent.quantile(level, "nearest").reindex(days.index).ffill().shift().bfill()
        usual[name] = before.to_numpy()[days.index.get_indexer(block)]
    return usual


def _zeros(values: Floats, repeats: Ints, usual: dict[str, Floats]) -> Bools:
    """Zeros in a series that otherwise keeps well away from zero."""
    unlike = (usual["low"] > 0.1 * usual["high"]) & (usual["zeros"] == 0)
    # A run is judged at its start, or a long outage would come to look usual.
    return np.asarray((values == 0) & unlike[np.arange(len(values)) - repeats])


def _spikes(values: Floats, zeros: Bools, usual: dict[str, Floats], patience: int) -> Bools:
    """Runs outside the usual range that begin with a leap. A heat wave climbs, so it is spared.

    A run that outlasts `patience` readings is taken for a new level, unless it is absurd.
    """
    width = np.maximum(usual["high"] - usual["low"], 0.1 * np.abs(usual["high"]))
    beyond = np.maximum(values - usual["high"], usual["low"] - values) / width
    leap = np.maximum(4 * usual["jump"], 0.2 * np.abs(usual["high"]))
    spikes = np.zeros(len(values), dtype=bool)
    good, run, previous = np.nan, 0, -2
    for index in np.flatnonzero((beyond > 0.25) | zeros).tolist():
        if index != previous + 1:
            good, run = values[index - 1] if index else usual["high"][0], 0
        previous = index
        if zeros[index]:
            continue
        if abs(values[index] - good) > leap[index] and (run < patience or beyond[index] > 20):
            spikes[index] = True
            run += 1
        else:
            good, run = values[index], 0
    return spikes
