"""Filling gaps, and replacing special days and outliers, from earlier values alone.

The replacements follow Hnin and Jeenanunta (2019).
"""

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints

WEEKS = 4


def gap_age(missing: Bools) -> Ints:
    """0 where a value is present; else 1 for a gap's first step, 2 for its second, and so on."""
    index = np.arange(len(missing))
    return index - np.maximum.accumulate(np.where(missing, -1, index))


def fill_gaps(values: Floats, seasons: tuple[int, ...]) -> Floats:
    """Fill each gap with the shape of one season earlier, joined to the last values before it.

    The longest season that the history allows is used. The join fades by half with each of the
    shortest seasons. No value leaves the range of the last seasons. A gap at the very start takes
    the first value.
    """
    filled = np.array(values, dtype=float)
    missing = np.isnan(filled)
    if missing.all():
        return np.zeros(len(filled))
    edges = np.flatnonzero(np.diff(np.r_[False, missing, False]))
    for start, stop in edges.reshape(-1, 2):
        season = max((length for length in seasons if length < start), default=0)
        if not season:
            filled[start:stop] = filled[start - 1 if start else stop]
            continue
        ahead = np.arange(stop - start)
        # The last reading before a gap is often that of a part of its interval.
        last = np.arange(max(start - 3, season), start)
        join = np.median(filled[last] - filled[last - season])
        shape = filled[start - season + ahead % season]
        joined = shape + join * 0.5 ** (ahead / seasons[0])
        before = filled[:start][-WEEKS * season :]
        filled[start:stop] = joined.clip(before.min(), before.max())
    return filled


def replace_special_days(load: Floats, special: Bools, per_day: int) -> Floats:
    """Give special days the mean of their slot in the last four weeks, weighted 4, 3, 2, 1.

    Earlier special days enter the mean as replaced. The paper gives no weights.
    """
    days = load.reshape(-1, per_day).copy()
    for day in np.flatnonzero(special[::per_day]).tolist():
        back = np.arange(1, min(WEEKS, day // 7) + 1)
        if len(back):
            days[day] = np.average(days[day - 7 * back], axis=0, weights=WEEKS + 1 - back)
    return days.ravel()


def replace_outliers(
    load: Floats, temperature: Floats | None, per_day: int, width: float
) -> Floats:
    """Give a value outside its band the mean of its slot and weekday in the last four weeks.

    The paper's rule would erase a heat wave. So a value stays if the weather is outside its own
    band too or, where there is no temperature, once the excursion has lasted two hours.
    """
    centre, outside = _band(load, per_day, width)
    if temperature is None:
        outside &= gap_age(outside) <= max(1, per_day // 12)
    else:
        lasting = pd.Series(temperature).rolling(per_day, min_periods=1).mean().to_numpy()
        for weather in (temperature, lasting):
            outside &= ~_band(weather, per_day, width)[1]
    return np.where(outside, centre, load)


def _band(values: Floats, per_day: int, width: float) -> tuple[Floats, Bools]:
    """The centre and who lies outside. The deviation is the slot's over the last 28 days."""
    days = pd.DataFrame(values.reshape(-1, per_day))
    centre = np.mean([days.shift(7 * week).to_numpy() for week in range(1, WEEKS + 1)], axis=0)
    deviation = days.rolling(7 * WEEKS).std().shift().to_numpy()
    return centre.ravel(), (np.abs(days.to_numpy() - centre) > width * deviation).ravel()
