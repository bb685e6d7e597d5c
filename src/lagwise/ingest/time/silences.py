"""Telling a logger that has nothing new to say from one that is down."""

import numpy as np

from lagwise.arrays import Floats
from lagwise.clock.span import Span
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.time.steps import seconds_in, stretches

_LENGTHS = ("15min", "30min", "1h", "2h", "3h", "4h", "6h", "9h", "12h", "18h", "1D", "2D", "3D")


def usual_silence(times: Floats) -> float:
    """The longest distance between the sorted `times` that recurs: about every other day."""
    distances = np.diff(times)
    if len(distances) == 0:
        return 0.0
    rank = min(max(3, int(np.ptp(times) / DAY / 2)), (len(distances) + 1) // 2)
    return float(np.partition(distances, -rank)[-rank])


def longest_hold(times: Floats) -> Span:
    """A round length that a silence would have to exceed to be a gap."""
    usual, distances = usual_silence(times), np.diff(times)
    # Lulls tail off little by little, and an outage stands apart from them.
    tail = np.r_[usual, np.unique(distances[(distances > usual) & (distances <= 3 * usual)])]
    apart = np.r_[tail[1:] > 1.7 * tail[:-1], True]
    least = max(1.5 * usual, tail[apart.argmax()])
    fitting = (span for span in map(Span.parse, _LENGTHS) if seconds_in(span) >= least)
    return next(fitting, Span(int(np.ceil(least / DAY)), "day"))


def omits_repeats(times: Floats, values: Floats, step: Span) -> bool:
    """Whether rows are absent so often, and equal neighbours so rare, that the two go together."""
    absent = np.diff(times) > 1.5 * seconds_in(step)
    if absent.sum() < max(3, 0.02 * len(absent)) or len(stretches(times)) > 1:
        return False
    # Some curves keep their last point, or the first of each day, whatever its value.
    if (np.diff(values)[~absent] == 0).sum() > max(1, absent.sum() / 5):
        return False
    coarse = len(np.unique(values)) < len(values) / 2
    return bool(coarse or len(times) < 0.75 * np.ptp(times) / seconds_in(step))
