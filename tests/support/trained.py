"""A model on the made-up series, and ways to damage that series."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from lagwise.pipeline.chain import run_chain
from support.synthetic import make_series, quick_config

FAST = {"search__method": "none"}


def local(time):
    return pd.Timestamp(time, tz="Europe/Berlin")


def without(series, column, since):
    frame = series.frame.copy()
    frame.loc[local(since) :, column] = np.nan
    return replace(series, frame=frame)


def scaled(series, factor, since, until="2100"):
    frame = series.frame.copy()
    frame.loc[local(since) : local(until) - pd.Timedelta(seconds=1), "load"] *= factor
    return replace(series, frame=frame)


@cache
def model_until(day):
    """Trained on `make_series()`, which runs from 2021-01-04 to 2021-03-28, before `day`."""
    return run_chain(without(make_series(), "load", day), quick_config(**FAST), fit=True).model
