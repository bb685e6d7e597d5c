"""A forecast that is asked for before the model's issue time."""

from dataclasses import dataclass, replace

import numpy as np

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.strategies import Strategy


@dataclass(frozen=True, eq=False)
class Early:
    """Stands the previous origin's forecast in for the load from `arrived` on."""

    strategy: Strategy
    arrived: int

    def predict(self, aligned: AlignedSeries, origins: Origins) -> Floats:
        schedule = Schedule(self.strategy.design.config.forecast, aligned.grid)
        start, arrived, load = int(origins.start[0]), self.arrived, aligned.load.copy()
        previous = schedule.between(start - schedule.spacing, start)
        if len(previous):
            first, path = int(previous.start[0]), self.strategy.predict(aligned, previous)[0]
            ahead = np.arange(max(arrived, first), min(int(origins.cutoff[0]), first + len(path)))
            overlap = first < arrived and len(ahead)
            miss = load[arrived - 1] - path[arrived - 1 - first] if overlap else 0
            fading = 0.5 ** (2 * (ahead - arrived) / aligned.grid.per_day)
            load[ahead] = path[ahead - first] + miss * fading
        return self.strategy.predict(replace(aligned, load=load), origins)
