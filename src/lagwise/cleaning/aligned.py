"""A cleaned series on the local clock: what features and models work on."""

from collections.abc import Mapping
from dataclasses import dataclass

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.special_days import Days
from lagwise.clock.grid import WallGrid


@dataclass(frozen=True, eq=False)
class AlignedSeries:
    """One array entry per grid position. A gap is filled from earlier values alone."""

    grid: WallGrid
    days: Days
    size: Floats
    """What the load has been divided by: the column `data.per`, or else one."""
    measured: Floats
    """Load as measured; NaN where it is missing or set aside."""
    filled: Floats
    """The same with every gap filled."""
    load: Floats
    """The same with special days and outliers replaced, if the recipe says so."""
    known: Bools
    """Measured, or in a short gap."""
    trainable: Bools
    """Measured, and not on a day that the recipe drops."""
    covariates: Mapping[str, Floats]
    """With every gap filled."""
    covariate_known: Mapping[str, Bools]
    shift_onsets: tuple[int, ...] = ()
    """The onsets of the shifts that the load before them has been moved by."""
    location: tuple[float, float] | None = None
    """Latitude and longitude, once a spec's `Site` has been applied."""

    def stations(self, kind: str) -> list[str]:
        """The columns of a kind of weather that comes from several stations."""
        return [name for name in self.covariates if name.startswith(f"{kind}:")]

    @property
    def filled_load(self) -> Floats:
        """`filled` as load, and not per unit of `size`."""
        return self.filled * self.size

    @property
    def special(self) -> Bools:
        """On a holiday or a bridging day."""
        return (self.days.holiday | self.days.bridging)[self.days.of_position]
