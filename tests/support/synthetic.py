"""A small made-up load series, and a config that runs on it in about a second."""

import numpy as np
import pandas as pd

from lagwise.clock.grid import Span
from lagwise.config import load_config
from lagwise.series import LoadSeries

QUICK = {"select": [], "search.trials": 2, "validation.folds": 1, "validation.slots": 2}


def make_frame(
    start="2021-01-04", days=84, step="1h", zone="Europe/Berlin", seed=0, tomorrow=False
):
    """Load with daily and weekly shape that follows the temperature; indexed by UTC start.

    With `tomorrow`, the last day has its temperature but no load.
    """
    first = pd.Timestamp(start)
    edges = [day.tz_localize(zone) for day in (first, first + pd.Timedelta(days=days))]
    local = pd.date_range(*edges, freq=step, inclusive="left", unit="us", name="time")
    random = np.random.default_rng(seed)
    hour = (local.hour + local.minute / 60).to_numpy()
    elapsed = ((local - local[0]) / pd.Timedelta(days=1)).to_numpy()
    weather = np.interp(elapsed, np.arange(days + 2), random.normal(0, 4, days + 2))
    temperature = 10 + weather - 3 * np.cos(2 * np.pi * (hour - 3) / 24)
    shape = 1 - 0.2 * np.cos(2 * np.pi * (hour - 2) / 24) - 0.15 * (local.day_of_week >= 5)
    load = 1000 * shape + 12 * np.abs(temperature - 16) + random.normal(0, 6, len(local))
    frame = pd.DataFrame({"load": load, "temperature": temperature}, index=local.tz_convert("UTC"))
    if tomorrow:
        frame.loc[local.date == local.date[-1], "load"] = np.nan
    return frame


def make_series(frame=None, *, name="grid", step="1h", zone="Europe/Berlin", **options):
    frame = make_frame(step=step, zone=zone, **options) if frame is None else frame
    return LoadSeries(name, frame, zone, Span.parse(step))


def quick_config(**settings):
    """`auto` with little selection and search. Write `a__b=1` for the key `a.b`."""
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    return load_config(None, QUICK | dotted)
