"""Whole paths of load from a forecast's quantiles, ordered as its past errors were.

The quantiles say how far each interval may be off, and the errors of one earlier forecast say which
intervals are off together: the Schaake shuffle (Clark et al. 2004). So whatever moves the
quantiles, such as a check, a total or an adjustment, moves the paths too.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lagwise.arrays import Floats
from lagwise.clock.grid import Span
from lagwise.config.project import Config
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.intervals import INDEX
from lagwise.forecasting.paths import is_energy
from lagwise.series import LoadSeries

PATHS = 110
"""One for each earlier forecast. With so many, one lies at the level of 5% and one at 95%."""
_LEVELS = (np.arange(PATHS) + 0.5) / PATHS


@dataclass(frozen=True, eq=False)
class Template:
    """All that one forecast's paths and peaks need, besides its quantiles."""

    errors: Floats
    """By path and lead, in any unit. A path goes by the same earlier forecast in every series."""
    step: Span
    zone: str
    summed: bool
    """See `Paths.summed`."""
    month_high: float
    """The highest load of the month before the forecast starts; NaN if there is none."""

    def paths(self, quantiles: Floats, levels: Floats, times: pd.DatetimeIndex) -> Floats:
        """By path and interval, from `quantiles` by level and interval. `times` are local."""
        within = _LEVELS.clip(levels[0], levels[-1])
        shares = [np.interp(ndtri(within), ndtri(levels), one) for one in np.eye(len(levels))]
        ordered, middle = np.transpose(shares) @ quantiles, quantiles[levels == 0.5]
        leads = np.arange(len(times))
        if self.step.unit == "minute":  # A repeated hour has the same lead twice.
            wall = times.tz_localize(None).to_numpy()
            leads = (wall - wall.min()) // np.timedelta64(self.step.count, "m")
        errors = self.errors.take(leads, axis=1, mode="clip").astype(float)
        order, shape = errors.argsort(axis=0, kind="stable"), np.sort(errors, axis=0)
        # Beyond the outermost quantiles the errors' own shape counts, within a tail's bounds.
        shape -= shape[PATHS // 2]
        edge = shape[np.minimum(within * PATHS, PATHS - 1).astype(int)]
        rarer = np.minimum(within, 1 - within) / np.minimum(_LEVELS, 1 - _LEVELS)
        stretch = (shape / np.where(edge, edge, 1)).clip(*(rarer[:, None] ** one for one in INDEX))
        ordered = middle + (ordered - middle) * stretch
        # The checks cut the quantiles at zero if the load has never been below it.
        ordered = np.maximum(ordered, np.where(quantiles[0] == 0, 0, -np.inf))
        return np.take_along_axis(ordered, order.argsort(axis=0), axis=0)


def template_of(
    track: ForecastHistory, row: int, series: LoadSeries, config: Config, month_high: float
) -> Template:
    """That of the forecast `row`, from the errors that had arrived when it was made."""
    step = series.step
    rest = step, series.timezone, is_energy(series, config.data.quantity), month_high
    past = track[track.alike(row, PATHS, step.per_day)].known_before(track.cutoff[row])
    if np.isnan(past.actual - past.forecast).all():  # Then all intervals are off together.
        return Template(ndtri(_LEVELS)[:, None], *rest)
    ages = track.start[row] - past.start
    ages = ages // np.gcd.reduce(ages)
    errors = np.full((min(ages.max(), PATHS), past.actual.shape[1]), np.nan)
    errors[(ages - 1) % PATHS] = past.actual - past.forecast
    # A gap takes an earlier forecast's error; a lead without any, that of the lead before it.
    for axis, way in ((0, -1), (1, 1)):
        for power in range(errors.shape[axis].bit_length()):
            if (gaps := np.isnan(errors)).any():
                errors = np.where(gaps, np.roll(errors, way * 2**power, axis), errors)
    # Too few errors count again with the other sign.
    errors = np.resize(np.r_[errors, -errors], (PATHS, errors.shape[1]))
    return Template(errors.astype(np.float32), *rest)
