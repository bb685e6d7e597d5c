"""The rows-by-candidates matrix of a series, held as the series itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lagwise.arrays import Bools, Floats, Ints

MAX_CELLS = 20_000_000
"""The largest matrix that is built for a selector: 160 MB."""
_CELLS_AT_ONCE = 1 << 20


class LagMatrix:
    """Column `lag_<k>` is `values[rows - k]`; the dense `extra` columns follow the lags.

    Nothing is copied until `np.asarray` asks, so a year of half-hourly lags costs no memory.

    >>> np.asarray(LagMatrix([10, 11, 12, 13, 14], rows=[2, 4], lags=[1, 2]))
    array([[11., 10.],
           [13., 12.]])
    """

    def __init__(
        self,
        values: ArrayLike,
        rows: ArrayLike,
        lags: ArrayLike,
        extra: ArrayLike | None = None,
        extra_names: Sequence[str] = (),
    ) -> None:
        self.values = np.asarray(values, dtype=float)
        self.rows = np.asarray(rows, dtype=np.intp)
        self.lags = np.asarray(lags, dtype=np.intp)
        self.extra = np.empty((len(self.rows), 0)) if extra is None else np.asarray(extra, float)
        self.extra_names = tuple(extra_names)
        self._check()

    def _check(self) -> None:
        expected = (len(self.rows), len(self.extra_names))
        if self.extra.shape != expected:
            raise ValueError(f"extra has shape {self.extra.shape}; its names ask for {expected}.")
        if np.any(np.diff(self.rows) <= 0):
            raise ValueError("rows must be in ascending order, without repeats.")
        if not (len(self.rows) and len(self.lags)):
            return
        if self.lags.min() < 1:
            raise ValueError(f"A lag must be 1 or more, not {self.lags.min()}.")
        # NumPy would wrap a negative position round to the end of the series: the future.
        if self.rows[0] < self.lags.max():
            raise ValueError(f"Row {self.rows[0]} has no value {self.lags.max()} steps before it.")
        if self.rows[-1] - self.lags.min() >= len(self.values):
            raise ValueError(f"Row {self.rows[-1]} reads past the {len(self.values)} values.")

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [*(f"lag_{lag}" for lag in self.lags), *self.extra_names]

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self.rows), len(self.lags) + len(self.extra_names)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, columns: ArrayLike) -> "LagMatrix":
        """The matrix of `columns`: lags first, then the others, each in the order given."""
        columns = np.asarray(columns, dtype=np.intp)
        is_lag = columns < len(self.lags)
        others = columns[~is_lag] - len(self.lags)
        names = [self.extra_names[column] for column in others]
        lags = self.lags[columns[is_lag]]
        return LagMatrix(self.values, self.rows, lags, self.extra[:, others], names)

    def take_rows(self, which: Any) -> "LagMatrix":
        """The matrix of some rows: a slice, a mask or ascending indices."""
        rows, extra = self.rows[which], self.extra[which]
        return LagMatrix(self.values, rows, self.lags, extra, self.extra_names)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        dense = np.empty(self.shape, dtype=dtype or float)
        count = len(self.lags)
        # In pieces, so that the index is never as large as the matrix.
        height = max(1, _CELLS_AT_ONCE // max(1, count))
        for start in range(0, len(self), height):
            part = slice(start, start + height)
            dense[part, :count] = self.values[self.rows[part, None] - self.lags]
        dense[:, count:] = self.extra
        return dense


def reads_marked(marked: Bools, rows: Ints, lags: Ints) -> Bools:
    """Whether any of each row's lags falls on a marked position."""
    found = np.zeros(len(rows), dtype=bool)
    if not len(lags):
        return found
    before, lags = np.concatenate([[0], np.cumsum(marked)]), np.unique(lags)
    # A run of consecutive lags is one window, whatever its length.
    for run in np.split(lags, np.flatnonzero(np.diff(lags) > 1) + 1):
        first, end = np.maximum(rows - run[-1], 0), np.maximum(rows - run[0] + 1, 0)
        found |= before[end] > before[first]
    return found
