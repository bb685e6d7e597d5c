"""Filling gaps from earlier values alone."""

import numpy as np

from lagwise.arrays import Bools, Floats, Ints


def gap_age(missing: Bools) -> Ints:
    """0 where a value is present; else 1 for a gap's first step, 2 for its second, and so on."""
    index = np.arange(len(missing))
    return index - np.maximum.accumulate(np.where(missing, -1, index))


def fill_gaps(values: Floats, seasons: tuple[int, ...]) -> Floats:
    """Fill each gap with the shape of one season earlier, joined to the last value before it.

    The longest season that the history allows is used. The join fades by half with each of the
    shortest seasons. A gap at the very start takes the first value.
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
        join = filled[start - 1] - filled[start - 1 - season]
        shape = filled[start - season + ahead % season]
        filled[start:stop] = shape + join * 0.5 ** (ahead / seasons[0])
    return filled
