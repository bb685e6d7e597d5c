"""The scaling of inputs and targets, and the target transform: load or its logarithm."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.errors import InputError, suggest
from lagwise.features.view import View
from lagwise.series import KNOWN, TEMPERATURE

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


@dataclass(frozen=True)
class TargetTransform:
    floor: float | None
    """With a logarithm, the least load it takes; None without one."""
    like_load: tuple[str, ...]
    """Covariates that are themselves forecasts of the load, and so share its unit."""
    mild: float = 0.0
    """The median temperature."""

    @classmethod
    def learn(cls, aligned: AlignedSeries, targets: Ints, *, log: bool) -> "TargetTransform":
        """Decide from the training targets. Load that comes near zero gets no logarithm."""
        load = aligned.load[targets]
        typical = float(np.median(load))
        clear_of_zero = load.min() > 0 and np.quantile(load, 0.001) > 0.15 * typical
        spread = np.abs(load - typical).mean()
        like_load = tuple(
            name
            for name, values in aligned.covariates.items()
            if name.startswith(KNOWN) and np.median(np.abs(values[targets] - load)) < 0.5 * spread
        )
        temperature = aligned.covariates.get(TEMPERATURE)
        mild = 0.0 if temperature is None else float(np.median(temperature[targets]))
        return cls(0.1 * typical if log and clear_of_zero else None, like_load, mild)

    def forward(self, load: Floats) -> Floats:
        return load if self.floor is None else np.log(np.maximum(load, self.floor))

    def back(self, values: Floats) -> Floats:
        return values if self.floor is None else np.exp(values)

    def view(self, aligned: AlignedSeries) -> View:
        covariates = {
            name: self.forward(values) if name in self.like_load else values
            for name, values in aligned.covariates.items()
        }
        return View(aligned, self.forward(aligned.load), covariates, self.mild)
