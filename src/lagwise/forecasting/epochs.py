"""Stretches of time over which a model that learns daily keeps its scaling and its oldest row.

They depend on the history's length alone, so a backtest and a live forecast find the same.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Bools, Ints

GROWTH = 1.5
"""A young history is scaled anew whenever it has grown by this factor."""
LONGEST = 365
"""In days; in steps, for steps above a day."""


@dataclass(frozen=True)
class Epoch:
    """By day of the grid; the first days may lie before it."""

    since: int
    """The first day that ever could be learned from."""
    start: int
    stop: int

    def oldest(self, rows: int) -> int:
        """The first day to learn from, so that even the epoch's last has at most `rows` before."""
        return max(self.since, self.stop - rows, 0)


def epochs(since: int, days: Ints, rows: int) -> Iterator[tuple[Epoch, Bools]]:
    """The epochs that `days` fall in, each with those that do."""
    start, longest = 0, min(LONGEST, max(1, rows // 4))
    ages = np.maximum(days - since, 0)
    while start <= ages.max():
        stop = start + min(longest, max(4, int(start * (GROWTH - 1))))
        if (inside := (ages >= start) & (ages < stop)).any():
            yield Epoch(since, since + start, since + stop), inside
        start = stop
