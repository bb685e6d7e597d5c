"""Load and weather that have changed places in the file. A verdict depends on no later value."""

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.steps import of_usual_day

LEAP = 2.0
"""By so many of a usual day's largest steps, the columns must join up better crosswise."""


def swapped(load: Floats, weather: Floats, wrong: Bools, per_day: int) -> Bools:
    """A swap begins where the weather turns `wrong`, or each column carries on from the other.

    That alone tells it where the two are of like size, as megawatts and degrees often are.
    """
    both, result = np.array([load, weather]), np.zeros(len(load), dtype=bool)
    before = np.c_[[np.nan, np.nan], both[:, :-1]]
    straight, crossed = np.abs(both - before), np.abs(both[::-1] - before)
    starts = wrong & ~np.r_[False, wrong[:-1]]
    if not (starts.any() or (2 * crossed.sum(0) < straight.sum(0)).any()):
        return result
    steps = np.array([of_usual_day(each, per_day, 0.5) for each in straight])
    steps[steps == 0] = np.nan
    ahead, across = straight / steps, crossed / steps
    joined = (across.max(0) < 1.5) & (ahead.sum(0) > 2 * across.sum(0) + LEAP) & (per_day >= 8)
    stop = 0
    for start in np.flatnonzero(starts | joined).tolist():
        if start > stop:
            scale = np.nan_to_num(steps[:, [start]], nan=1)
            stop = start + _length(both, start, scale, per_day, 1 if joined[start] else 2)
            result[start:stop] = True
    return result & ~np.isnan(load + weather)


def _length(both: Floats, start: int, steps: Floats, per_day: int, nearer: float) -> int:
    """Until the columns join up crosswise again, or are more like their own week before.

    At the start, each must be `nearer` times nearer to the other's week.
    """
    week = pd.DataFrame(both[:, max(0, start - 7 * per_day) : start].T)
    slots = week.groupby((week.index - len(week)) % per_day).median().reindex(range(per_day))
    now = both[:, start:]
    usual = slots.fillna(week.median()).to_numpy()[np.arange(now.shape[1]) % per_day].T
    own, other = ((np.abs(each - usual) / steps).sum(0) for each in (now, now[::-1]))
    if not nearer * other[0] < own[0]:
        return 0
    stays, returns = (
        (np.abs(each[:, 1:] - now[::-1, :-1]) / steps).sum(0) for each in (now[::-1], now)
    )
    # What began may really be the end of a swap that was missed, so it must soon be beyond doubt.
    gain = pd.Series(own - other * np.where(np.arange(len(own)) < 3 * per_day, 1, 2))
    over = gain.rolling(per_day // 2 + 1, 1).sum().to_numpy()[1:] < 0
    over |= (returns + LEAP / 2 < stays) | (10 * own[1:] + 10 < other[1:])
    return 1 + int(np.argmax(np.r_[over, True]))
