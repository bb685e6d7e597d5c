"""A forecast that is asked for before the model's issue time."""

from dataclasses import replace

import numpy as np

from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.issuing import predict_at_level
from lagwise.forecasting.strategies import Strategy


def with_load_forecast(
    cleaned: Cleaned, strategy: Strategy, origin: Origins, arrived: int, fitted: int
) -> Cleaned:
    """`cleaned`, with the previous origin's forecast standing in for the load from `arrived` on."""
    aligned = cleaned.at(origin.issued[0])
    schedule = Schedule(strategy.design.config.forecast, aligned.grid)
    start, load = int(origin.start[0]), aligned.load.copy()
    previous = schedule.between(start - schedule.spacing, start)
    if len(previous):
        seen = replace(previous, issued=origin.issued)
        first, path = int(previous.start[0]), predict_at_level(strategy, cleaned, seen, fitted)[0]
        ahead = np.arange(max(arrived, first), min(int(origin.cutoff[0]), first + len(path)))
        overlap = first < arrived and len(ahead)
        miss = load[arrived - 1] - path[arrived - 1 - first] if overlap else 0
        fading = 0.5 ** (2 * (ahead - arrived) / aligned.grid.per_day)
        load[ahead] = path[ahead - first] + miss * fading
    return replace(cleaned, aligned=replace(cleaned.aligned, load=load))
