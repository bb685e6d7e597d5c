"""A made-up series at a monthly step."""

import numpy as np
import pandas as pd

from support.synthetic import make_series


def make_monthly():
    """Twelve years with two peaks a year."""
    times = pd.date_range("2000-01-01", periods=144, freq="MS", tz="UTC", unit="us", name="time")
    noise = np.random.default_rng(0).normal(0, 5, len(times))
    frame = pd.DataFrame({"load": 1000 + 200 * np.cos(times.month * np.pi / 3) + noise}, times)
    return make_series(frame, step="1M", zone="UTC")
