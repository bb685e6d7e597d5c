"""Years of load with a known response to the weather, for the tests of plans."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from lagwise.clock.grid import Span
from lagwise.config.loading import load_config
from lagwise.planning.inputs import prepare
from lagwise.series import LoadSeries

PER_DEGREE = 2.0
"""What each degree under 18 adds to the load."""


def years_of_load(first="2018", load_from="2020", end="2023", step="6h", seed=0):
    """Temperature from `first`, and load from `load_from`, up to before `end`. A `seed` changes
    the load's noise alone."""
    wall = pd.date_range(first, end, freq=step, inclusive="left", unit="us", name="time")
    days = np.asarray((wall - wall[0]) / pd.Timedelta(days=1))
    spells = lfilter([2], [1, -0.8], np.random.default_rng(0).normal(size=int(days[-1]) + 1))
    season = -9 * np.cos(2 * np.pi * wall.day_of_year.to_numpy() / 365.25)
    temperature = 9 + season + np.interp(days, np.arange(len(spells)), spells)
    load = 100 + PER_DEGREE * np.maximum(18 - temperature, 0) - 10 * (wall.day_of_week >= 5)
    load += 15 * np.sin(np.pi * wall.hour / 24) + np.random.default_rng(seed + 1).normal(
        size=len(wall)
    )
    return pd.DataFrame(
        {"load": np.where(wall >= load_from, load, np.nan), "temperature": temperature}, wall
    )


def inputs_of(table, step="6h", **settings):
    """The inputs of a plan, in UTC. Write `a__b=1` for the key `a.b`."""
    config = load_config(None, {key.replace("__", "."): value for key, value in settings.items()})
    return prepare(LoadSeries("load", table.tz_localize("UTC"), "UTC", Span.parse(step)), config)
