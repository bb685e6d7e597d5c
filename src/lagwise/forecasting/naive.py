"""The naive forecast that stands in for a model, and that a model has to beat."""

from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins
from lagwise.clock.span import seasons


@dataclass(frozen=True)
class SameSlot:
    """Each slot's latest sound reading on the same weekday; above daily steps, a year before."""

    horizon: int

    def predict(self, aligned: AlignedSeries, origins: Origins) -> Floats:
        season = seasons(aligned.grid.step)[-1]
        cutoff = origins.cutoff[:, None]
        source = origins.start[:, None] + np.arange(self.horizon) - season
        values = np.full(source.shape, np.nan)
        while (open_ := np.isnan(values) & (source >= 0)).any():
            usable = open_ & (source < cutoff)
            values[usable] = aligned.measured[source[usable]]
            source = source - season
        # A slot that no week has measured takes the latest load.
        return np.where(np.isnan(values), aligned.filled[np.maximum(cutoff - 1, 0)], values)
