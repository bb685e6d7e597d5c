"""Training rows, ready for a regressor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from lagwise.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """In time order."""

    X: Floats
    y: Floats
    group: Ints
    """Rows of one group share a model."""
    phase: Floats
    """The group's place in the horizon, from 0 to 1."""
    names: Sequence[str]
    bends: Sequence[int]
    """The columns whose effect is not one straight line: the weather."""
    shared: int = 0
    """How many of the first columns are lags on the target's own scale."""

    def take(self, rows: Any) -> "TrainingRows":
        return replace(
            self, X=self.X[rows], y=self.y[rows], group=self.group[rows], phase=self.phase[rows]
        )
