"""When a covariate acts on the load."""

from typing import NamedTuple

import numpy as np

from lagwise.arrays import Floats
from lagwise.clock.grid import WallGrid


class Timing(NamedTuple):
    """The load follows the covariate's mean over `smoothing` hours, `offset` hours later."""

    offset: float = 0
    smoothing: float = 0

    def applied(self, values: Floats, grid: WallGrid, *, ahead: bool) -> Floats:
        """`values` as the load meets them. Later ones count only with `ahead`, up to midnight."""
        per_hour, at = grid.per_day / 24, np.arange(len(values))
        middle, half = round(self.offset * per_hour), round(self.smoothing * per_hour / 2)
        last = at - at % grid.per_day + grid.per_day - 1 if ahead else at
        window = range(middle - half, middle + half + 1)
        return np.asarray(sum(values[np.clip(at - back, 0, last)] for back in window) / len(window))
