"""What a forecast makes of the anomalies in its load: its marks, and room for both readings."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.cleaning.anomaly import COPY, FLAT, LEAP, NEVER, SPIKE, SWAPPED, ZERO, Anomaly
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.episode import DEAD
from lagwise.cleaning.level_shift import LevelShift
from lagwise.cleaning.weighing import STILL_DAYS
from lagwise.errors import amount
from lagwise.forecasting import quality
from lagwise.forecasting.quality import QualityFlag

LEVEL_SHIFT_DAYS = 7
"""For so long a forecast tells of a shift that the user has not confirmed."""
_FAULTS = {
    SPIKE: "lie far from all others",
    LEAP: "leapt away and came back",
    ZERO: "are zero",
    FLAT: "stand still",
    COPY: "repeat an earlier day's exactly",
    SWAPPED: "seem to have changed places with a weather column",
}


@dataclass(eq=False)
class LoadChecks:
    """Each answer goes by the readings before its `cutoff`."""

    cleaned: Cleaned

    def flags(self, cutoff: int) -> Iterator[QualityFlag]:
        cleaned, per_day = self.cleaned, self.cleaned.aligned.grid.per_day
        week = LEVEL_SHIFT_DAYS * per_day
        for one in sorted(cleaned.anomalies, key=lambda one: not one.confirmed):
            followed = one.verdict(cutoff).followed
            if one.confirmed and one.dropped <= cutoff < one.dropped + week:
                yield belied_flag(cleaned, one)
            elif followed and not one.confirmed and cutoff < one.believed + week:
                yield level_shift_flag(cleaned, one)
            elif one.believed < one.dropped <= cutoff < one.dropped + per_day:
                yield QualityFlag(
                    quality.SUDDEN_CHANGE,
                    f"What began at {_time(cleaned, one)} has not lasted. The forecast expects the "
                    "load as it was before.",
                )
        day = slice(max(0, cutoff - per_day), cutoff)
        read = ~np.isnan(cleaned.readings[day])
        aside = int((read & np.isnan(cleaned.aligned.measured[day])).sum())
        if (latest := self._open(cutoff)) and not latest.verdict(cutoff).followed:
            yield self._ongoing(latest, cutoff)
        elif aside > per_day // 8 or cleaned.swaps[cutoff - 1]:
            ended = [one for one in cleaned.anomalies if one.onset < one.stop < cutoff]
            swapped = cleaned.swaps[day].any() or not ended
            if swapped or ended[-1].believed == NEVER:
                yield QualityFlag(
                    quality.METER_FAULT,
                    f"{aside} of the last day's readings "
                    f"{_FAULTS[SWAPPED if swapped else ended[-1].reason]}. They were taken for a "
                    "fault of the meter or the file, and filled in.",
                )
        if 2 * read.sum() < per_day:
            yield QualityFlag(quality.MISSING_LOAD, "Most of the last day's load is missing.")

    def stands_still(self, cutoff: int) -> bool:
        """Whether the load is believed to stay at one value, whatever the model says."""
        one = self._open(cutoff)
        return bool(one and one.lasts(cutoff) and not one.shift.factor)

    def with_both(self, numbers: Floats, levels: Sequence[float], cutoff: int) -> Floats:
        """The forecast and its quantiles at `levels`, by row, under the likelier reading.

        A quantile reaches over to the other reading if that has a greater chance than its own tail.
        The chances are even when an anomaly comes to be believed, which takes a standstill longer.
        """
        if not (one := self._open(cutoff)) or one.reason == COPY:
            return numbers
        age, per_day = cutoff - one.onset, self.cleaned.aligned.grid.per_day
        if one.lasts(cutoff):
            chance = 0.5 * ((one.believed - one.onset) / age) ** 2
            other = one.shift.undone().applied(numbers) if one.shift.factor else numbers
            numbers = numbers if one.shift.factor else one.shift.applied(numbers)
        else:
            so_far = self._so_far(one, cutoff)
            wait, other = STILL_DAYS if so_far.factor < DEAD else 0.5, so_far.applied(numbers)
            chance = min(age / per_day, 0.5 * (age / per_day / wait) ** 0.5, 0.5)
        level = np.array([0.5, *levels])[:, None]
        outer = np.where(level < 0.5, np.minimum(numbers, other), np.maximum(numbers, other))
        return np.where(np.minimum(level, 1 - level) < chance, outer, numbers)

    def _open(self, cutoff: int) -> Anomaly | None:
        """The latest anomaly that is neither dropped nor confirmed."""
        found = (one for one in reversed(self.cleaned.anomalies) if not one.confirmed)
        return next((one for one in found if one.suspected <= cutoff < one.dropped), None)

    def _so_far(self, one: Anomaly, cutoff: int) -> LevelShift:
        """From what was filled in for the anomaly's readings to what they were."""
        both = np.array([self.cleaned.readings, self.cleaned.aligned.filled_load])
        both = both[:, one.onset : cutoff]
        read, filled = np.abs(both[:, ~np.isnan(both[0])]).mean(axis=1)
        if one.reason == FLAT:
            return one.shift
        return LevelShift(read / filled) if filled else LevelShift(1, read)

    def _ongoing(self, one: Anomaly, cutoff: int) -> QualityFlag:
        since = _time(self.cleaned, one)
        if one.lasts(cutoff):
            value = amount(one.shift.offset * self.cleaned.aligned.size[one.onset])
            what = "The site seems switched off" if one.switched_off else "The meter may be stuck"
            return QualityFlag(
                quality.SWITCHED_OFF if one.switched_off else quality.METER_FAULT,
                f"The load has stood at {value} since {since}. {what}, and the forecast stays "
                "there until the load moves again.",
            )
        if one.reason in (SPIKE, LEAP):
            return QualityFlag(
                quality.SUDDEN_CHANGE,
                f"The load leapt at {since}. Until later readings tell a passing fault from a new "
                "level or unit, the forecast keeps to the old one, and its intervals allow for "
                "both.",
            )
        later = f" After {STILL_DAYS} days they are believed." if one.reason != COPY else ""
        return QualityFlag(
            quality.METER_FAULT,
            f"Since {since} the readings {_FAULTS[one.reason]}. That was taken for a fault of the "
            f"meter or the file, and they were filled in.{later}",
        )


def belied_flag(cleaned: Cleaned, given: Anomaly) -> QualityFlag:
    return QualityFlag(
        quality.NEW_LEVEL,
        f"clean.factors gives {given.shift.factor:,.7g} from {_time(cleaned, given)[:10]}, but the "
        "load did not change so. The forecast goes by the load. Correct that entry, or remove it "
        "if the file has been mended.",
    )


def level_shift_flag(cleaned: Cleaned, found: Anomaly) -> QualityFlag:
    shift, date = found.shift, _time(cleaned, found)[:10]
    kind = "a change of unit" if shift.unit else "a new level"
    text = (
        f"On {date} the load jumped {shift}. That was taken for {kind}, and the earlier load was "
        "moved to match."
    )
    if not shift.offset:
        factor = f"{shift.factor:.7g}" if shift.unit else f"{shift.factor:.3g}"
        series = json.dumps(cleaned.series.name, ensure_ascii=False)
        text += f" If it is right, confirm it as clean.factors: {{{date}: {{{series}: {factor}}}}}"
    return QualityFlag(quality.NEW_UNIT if shift.unit else quality.NEW_LEVEL, text)


def _time(cleaned: Cleaned, one: Anomaly) -> str:
    return f"{cleaned.aligned.grid.times[one.onset]:%Y-%m-%d %H:%M}"
