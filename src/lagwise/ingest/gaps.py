"""The stretches without load in a series."""

import numpy as np
import pandas as pd

from lagwise.series import LOAD, LoadSeries


def measured(series: LoadSeries) -> pd.DataFrame:
    """The series up to its last load."""
    return series.frame.loc[: series.frame[LOAD].last_valid_index()]


def find_gaps(series: LoadSeries) -> pd.Series:
    """The number of intervals in each gap, by its start; the longest first."""
    load = measured(series)[LOAD]
    edges = np.diff(load.isna().to_numpy(dtype=np.int8), prepend=0, append=0)
    starts, stops = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    lengths = pd.Series(stops - starts, index=load.index[starts])
    return lengths.sort_values(ascending=False, kind="stable")
