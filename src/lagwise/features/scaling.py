"""Scaling of inputs and targets, held as two arrays so that it is stored without pickle."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from lagwise.arrays import Floats
from lagwise.errors import InputError, suggest

ScalingKind = Literal["standard", "minmax", "max", "none"]


@dataclass(frozen=True)
class Scaling:
    """`(values - offset) / scale`, column by column."""

    offset: Floats
    scale: Floats

    def apply(self, values: ArrayLike) -> Floats:
        """`values`, scaled."""
        scaled: Floats = (np.asarray(values, dtype=float) - self.offset) / self.scale
        return scaled

    def invert(self, scaled: ArrayLike) -> Floats:
        """`scaled`, back in its own unit."""
        values: Floats = np.asarray(scaled, dtype=float) * self.scale + self.offset
        return values


def fit_scaling(kind: ScalingKind, values: ArrayLike) -> Scaling:
    """Learn a scaling of each column of `values`, passing over missing values.

    `standard` gives mean 0 and deviation 1, `minmax` the range 0 to 1, and `max` divides by the
    largest magnitude. A column with no spread is not stretched.

    >>> fit_scaling("minmax", [2.0, 4.0, 6.0]).apply([5.0])
    array([0.75])
    """
    values = np.asarray(values, dtype=float)
    size = np.nanmax(np.abs(values), axis=0)
    match kind:
        case "standard":
            offset, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        case "minmax":
            offset = np.nanmin(values, axis=0)
            scale = np.nanmax(values, axis=0) - offset
        case "max":
            offset, scale = np.zeros_like(size), size
        case "none":
            return Scaling(np.zeros_like(size), np.ones_like(size))
        case _:
            raise InputError(f"Unknown scaling {kind!r}. {suggest(kind, get_args(ScalingKind))}")
    # The deviation of a constant column is rounding error, not zero.
    return Scaling(np.asarray(offset), np.where(scale > 1e-12 * size, scale, 1.0))
