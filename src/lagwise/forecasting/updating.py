"""A forecast after the model's own issue time: its design, learned for the later time.

The inputs mean other things by then. At 09:00 the latest load is the morning's, and "a day before"
is two days back for most of tomorrow, so a fit for 09:00 would misread those of 20:00.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import to_wall
from lagwise.clock.schedule import Origins, Schedule, delayed
from lagwise.config.project import Config
from lagwise.forecasting.ensemble import Ensemble, Refitted, refit
from lagwise.forecasting.regression import Direct
from lagwise.forecasting.spec import ModelSpec
from lagwise.series import LOAD


def issued_at(at: pd.Timestamp, cleaned: Cleaned, schedule: Schedule) -> Origins:
    """The next origin, with the load that had arrived by `at`.

    Only the load up to its scheduled time is expected. After that it ends with the last reading.
    """
    origin, issued = schedule.next_after(at), pd.DatetimeIndex([at])
    arrived = schedule.cutoffs(issued)[0]
    read = np.flatnonzero(~np.isnan(schedule.grid.spread(cleaned.series.frame[LOAD])[:arrived]))
    cutoff = min(arrived, max(origin.cutoff[0], read.max(initial=0) + 1))
    return Origins(issued, origin.start, np.array([cutoff]))


def retimed(model: Ensemble, cleaned: Cleaned, origin: Origins) -> tuple[Ensemble, Cleaned]:
    """`model` and `cleaned`, as if every day's forecast were issued as late as `origin`.

    The covariates are then those that were known by that time, however far the load has come.
    """
    grid, cutoff, timing = cleaned.aligned.grid, int(origin.cutoff[0]), model.spec.config.forecast
    cleaned = replace(cleaned, config=_issuing_at(cleaned.config, origin.issued, grid.zone))
    if cutoff <= Schedule(timing, grid).next_after(origin.issued[0]).cutoff[0]:
        return model, cleaned
    arrival = delayed(pd.DatetimeIndex([grid.instant_of(cutoff)]), timing, grid.step, grid.zone, 1)

    def moved(spec: ModelSpec) -> ModelSpec:
        members = {name: moved(one) for name, one in spec.members.items()}
        return replace(spec, config=_issuing_at(spec.config, arrival, grid.zone), members=members)

    spec = moved(model.spec)
    if is_fitted_to_its_time(model):
        return refit(spec, cleaned, origin), cleaned
    unfitted = Ensemble.of(spec, grid.step).members  # Each fits itself when it is asked.
    members = {
        name: unfitted[name] if isinstance(one, Refitted) else one
        for name, one in model.members.items()
    }
    return replace(model, spec=spec, members=members), cleaned


def is_fitted_to_its_time(model: Ensemble) -> bool:
    """Whether a later forecast takes a new fit, on load that the model does not carry."""
    return isinstance(model.main, Direct) and model.spec.config.forecast.issue_time != "00:00"


def _issuing_at(config: Config, times: pd.DatetimeIndex, zone: str) -> Config:
    return config.with_keys("forecast", issue_time=f"{to_wall(times, zone)[0]:%H:%M}")
