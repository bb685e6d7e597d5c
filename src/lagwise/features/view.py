"""What an input is, and the data it is computed from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.grid import seasons

Group = Literal["load", "weather", "known", "calendar"]


@dataclass(frozen=True, eq=False)
class View:
    """A series in the units that the model works in."""

    aligned: AlignedSeries
    load: Floats
    covariates: Mapping[str, Floats]
    mild: float = 0.0
    """The usual temperature."""
    _derived: dict[object, Floats] = field(default_factory=dict)

    def derived(self, key: object, compute: Callable[[], Floats]) -> Floats:
        """A whole-grid array, computed once."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]


@dataclass(frozen=True, eq=False)
class Rows:
    """Positions to forecast, each with the first position whose load it may not see."""

    view: View
    target: Ints
    cutoff: Ints

    @property
    def per_day(self) -> int:
        return self.view.aligned.grid.per_day

    @cached_property
    def cycle(self) -> int:
        """Positions in a week; in a year, for steps above a day."""
        return seasons(self.view.aligned.grid.step)[-1]

    @cached_property
    def day(self) -> Ints:
        """Each target's index into the series' `days`."""
        return self.view.aligned.days.of_position[self.target]

    @cached_property
    def latest(self) -> Ints:
        return self.cutoff - 1

    def back(self, lag: int) -> Ints:
        """`lag` positions before the target or, if that is not known yet, whole days further.

        A lag of whole weeks moves by weeks, so that it keeps its weekday.
        """
        unit = self.cycle if lag % self.cycle == 0 else self.per_day
        unknown = np.maximum(self.target - lag - self.latest, 0)
        return np.asarray(np.maximum(self.target - lag + unit * (-unknown // unit), 0))

    def before_latest(self, steps: int) -> Ints:
        return np.maximum(self.latest - steps, 0)


@dataclass(frozen=True)
class Feature:
    """One input of a model."""

    name: str
    group: Group
    words: str
    compute: Callable[[Rows], Floats]
    level_of: str | None = None
    """The column whose unit it has, if it is a level of that column."""
    reach: int = 0
    """How many positions of load it needs before the target."""
    flag: bool = False
    """Whether it is 0 or 1."""
    reads: tuple[str, ...] = ()
    """The covariates that it is made of."""
    located: bool = False
    """Whether it needs the series' place."""
