"""A change in the readings, and what was made of it at each time.

Its verdicts are dated, so the series can be had as it was understood at any cutoff. One that is
dropped leaves nothing behind.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagwise.arrays import Floats
from lagwise.cleaning.level_shift import LevelShift

SPIKE, LEAP, ZERO, FLAT, COPY = "spike", "leap", "zero", "flat line", "copy"
OFF, SWAPPED = "switched off", "swapped columns"
REAL = (OFF, LEAP)
"""What did happen, and so is scored."""
NEVER = 2**62


class Verdict(NamedTuple):
    stop: int
    """The readings from the onset to here are set aside."""
    followed: bool
    """Whether the load before the onset is moved to the new level."""


@dataclass(frozen=True)
class Anomaly:
    """Readings that the days before them did not foretell. By grid position, and by cutoff."""

    onset: int
    reason: str
    """What its readings are called while they are set aside."""
    shift: LevelShift
    """What becomes of the load if the change lasts."""
    suspected: int
    believed: int = NEVER
    """From when it is taken to last."""
    dropped: int = NEVER
    """From when it is known to have ended, or never to have been."""
    stop: int = NEVER
    """Where it ended; at its onset, if the load was sound after all."""
    confirmed: bool = False

    def lasts(self, cutoff: int) -> bool:
        return self.believed <= cutoff < self.dropped

    @property
    def switched_off(self) -> bool:
        """Whether the load has been at or near zero for long enough to be believed."""
        return self.believed < NEVER and not self.shift.factor and self.reason != FLAT

    @property
    def last_verdict(self) -> Verdict:
        """In hindsight, and with the load left at the levels at which it was measured."""
        return Verdict(self.verdict(NEVER - 1).stop, False)

    def verdict(self, cutoff: int) -> Verdict:
        if cutoff >= self.dropped:
            return Verdict(self.stop, False)
        followed = self.lasts(cutoff) and self.shift.factor != 0
        sound = followed or cutoff < self.suspected
        return Verdict(self.onset if sound else self.dropped, followed)


def understood(load: Floats, verdicts: Iterable[tuple[Anomaly, Verdict]]) -> Floats:
    """`load` at the level of the changes that are followed, and without what is set aside."""
    load = load.copy()
    for anomaly, (stop, followed) in verdicts:
        load[anomaly.onset : stop] = np.nan
        if followed:
            load[: anomaly.onset] = anomaly.shift.applied(load[: anomaly.onset])
    return load
