"""The columns a selector chooses from, whether they come as a `LagMatrix` or as an array."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.features.lagmatrix import LagMatrix

_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Candidates:
    """A matrix with, for each column, its name and its lag; a covariate's lag is 0."""

    matrix: LagMatrix | Floats
    names: list[str]
    lags: Ints

    @classmethod
    def of_lag_matrix(cls, matrix: LagMatrix) -> "Candidates":
        """The columns of `matrix`, still not built."""
        return cls(matrix, matrix.names, np.pad(matrix.lags, (0, len(matrix.extra_names))))

    @classmethod
    def of_array(cls, matrix: Floats, names: Sequence[str] = ()) -> "Candidates":
        """Columns named `lag_<k>` are lags. If none is, they count as lags 1, 2, 3 and so on."""
        matches = [re.fullmatch(r"lag_(\d+)", name) for name in names]
        if any(matches):
            return cls(matrix, list(names), np.array([int(m[1]) if m else 0 for m in matches]))
        lags = np.arange(1, matrix.shape[1] + 1)
        return cls(matrix, list(names) or [f"lag_{lag}" for lag in lags], lags)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lags)

    def take(self, columns: Ints) -> "Candidates":
        """The candidates at `columns`, which must be ascending."""
        lazy = self.matrix
        matrix = lazy.take(columns) if isinstance(lazy, LagMatrix) else lazy[:, columns]
        return Candidates(matrix, [self.names[column] for column in columns], self.lags[columns])

    def take_rows(self, which: Any) -> "Candidates":
        """The same columns at some rows: a slice, a mask or ascending indices."""
        lazy = self.matrix
        matrix = lazy.take_rows(which) if isinstance(lazy, LagMatrix) else lazy[which]
        return Candidates(matrix, self.names, self.lags)

    def dense(self) -> Floats:
        """The whole matrix, built."""
        return np.asarray(self.matrix)

    def blocks(self) -> Iterator[Floats]:
        """The matrix from left to right, a few megabytes at a time."""
        step = max(1, _CELLS_AT_ONCE // len(self.matrix))
        for start in range(0, self.width, step):
            yield self.take(np.arange(start, min(start + step, self.width))).dense()

    def for_selector(self) -> LagMatrix | pd.DataFrame:
        """These candidates as another selector's `X`, each column keeping its lag."""
        if isinstance(self.matrix, LagMatrix):
            return self.matrix
        pairs = zip(self.names, self.lags, strict=True)
        return pd.DataFrame(self.matrix, columns=[f"lag_{k}" if k else name for name, k in pairs])
