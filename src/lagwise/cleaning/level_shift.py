"""A change of the load's level or unit, as a factor or an offset."""

from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.errors import amount


@dataclass(frozen=True)
class LevelShift:
    """The load is what it was times `factor` plus `offset`. With no factor, it stands still."""

    factor: float = 1.0
    offset: float = 0.0
    unit: bool = False
    """Whether the factor is one between two units."""

    def applied(self, load: Floats) -> Floats:
        return load * self.factor + self.offset

    def undone(self) -> "LevelShift":
        return LevelShift(1 / self.factor, -self.offset / self.factor)

    def __str__(self) -> str:
        if self.offset:
            return f"by {'+' if self.offset > 0 else ''}{amount(self.offset)}"
        return f"by a factor of {amount(self.factor, 7 if self.unit else 3)}"


def unit_factor(factor: float, per_day: int, noise: float = 1) -> float | None:
    """The power of ten, or the ratio of power to an interval's energy, that `factor` is near.

    The larger a factor, the less likely it is to be that near by chance. `noise` is a factor by
    which the load's days differ anyway.
    """
    size, per_hour = abs(np.log10(factor)), per_day / 24
    tolerances = {10.0**power: 1.1 if power == 1 else 1.35 for power in range(1, 10)}
    if per_hour > 1:
        tolerances |= {per_hour: 1.04, 1000 * per_hour: 1.2, 1000 / per_hour: 1.2}
    for prefix in (1e3, 1e6):
        if abs(size - np.log10(prefix)) < np.log10(min(noise, 5)) and noise > 2:
            return prefix if factor > 1 else 1 / prefix
    exact = min(tolerances, key=lambda one: abs(np.log10(one) - size))
    if abs(np.log10(exact) - size) > np.log10(tolerances[exact]):
        return None
    return exact if factor > 1 else 1 / exact
