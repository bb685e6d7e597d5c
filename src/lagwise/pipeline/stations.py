"""Choosing one of several weather stations."""

import numpy as np
import pandas as pd

from lagwise.errors import InputError
from lagwise.features.catalog import lag_of
from lagwise.forecasting.design import Design
from lagwise.pipeline.problem import Problem
from lagwise.progress import Progress


def choose_station(
    problem: Problem, progress: Progress
) -> tuple[str | None, dict[str, pd.DataFrame]]:
    """The temperature column with the least validation error, and every column's error."""
    stations = problem.aligned.stations
    # Thousands of candidate lags would drown the weather, and take long.
    lags = [name for name in problem.candidates if lag_of(name)]
    inputs = (*(name for name in problem.candidates if name not in lags[32:]), *problem.always)
    if not stations or not any(name.startswith("temperature") for name in inputs):
        return None, {}
    errors = np.full(len(stations), np.inf)
    for number, station in enumerate(stations):
        try:
            errors[number] = problem.validation.error(Design(problem.config, inputs, {}, station))
        except InputError:
            continue  # too few readings; if that holds for all, the fit will say so
        finally:
            progress("weather station", number + 1, len(stations))
    errors[np.isnan(errors)] = np.inf
    names = [problem.cleaned.series.label(station) for station in stations]
    table = pd.DataFrame({"station": names, "error": np.where(np.isinf(errors), np.nan, errors)})
    return stations[int(np.argmin(errors))], {"stations": table}
