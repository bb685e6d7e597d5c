"""Doubts about the load that a forecast starts from."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.faults import COPY, FLAT, LEAP, OFF, OFF_DAYS, SPIKE, SWAPPED, ZERO
from lagwise.cleaning.jump import Jump
from lagwise.errors import amount
from lagwise.forecasting import marks
from lagwise.forecasting.marks import Doubt
from lagwise.series import LOAD

JUMP_DAYS = 7
"""For so long a forecast tells of a jump that the user has not confirmed."""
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
    cleaned: Cleaned

    def doubts(self, cutoff: int) -> Iterator[Doubt]:
        """From the readings before `cutoff`."""
        cleaned = self.cleaned
        per_day = cleaned.aligned.grid.per_day
        for given, found in cleaned.belied:
            if found.noticed <= cutoff < found.noticed + JUMP_DAYS * per_day:
                yield belied_doubt(cleaned, given, found)
        for jump in cleaned.jumps[: cleaned.followed][-1:]:
            days = 0 if jump.confirmed else 1 if jump.back else JUMP_DAYS
            if cutoff < jump.noticed + days * per_day:
                yield jump_doubt(cleaned, jump)
        yield from self._readings(cutoff)

    @cached_property
    def _reasons(self) -> np.ndarray:
        faults, grid = self.cleaned.faults, self.cleaned.aligned.grid
        reasons = np.full(len(grid), "", dtype=object)
        reasons[grid.positions[grid.instants.get_indexer(faults.index)]] = faults.to_numpy()
        return reasons

    @cached_property
    def _load(self) -> Floats:
        return self.cleaned.aligned.grid.spread(self.cleaned.series.frame[LOAD])

    @property
    def leapt(self) -> Floats:
        """The readings that were set aside for a leap; NaN elsewhere."""
        return np.where((self._reasons == LEAP) | (self._reasons == SPIKE), self._load, np.nan)

    @cached_property
    def _read(self) -> Ints:
        """The positions that have a reading, sound or not."""
        return np.flatnonzero(~np.isnan(self._load))

    def _readings(self, cutoff: int) -> Iterator[Doubt]:
        grid = self.cleaned.aligned.grid
        read, per_day = self._read[: np.searchsorted(self._read, cutoff)], grid.per_day
        if not len(read):
            return
        day = read[np.searchsorted(read, cutoff - per_day) :]
        latest, reasons = self._reasons[read[-1]], self._reasons[day]
        reasons = reasons[reasons != ""]
        if latest:
            sound = np.flatnonzero(self._reasons[read] == "")
            first = read[sound[-1] + 1 if len(sound) else 0]
            yield _ongoing(latest, f"{grid.times[first]:%Y-%m-%d %H:%M}")
        elif len(reasons) > per_day // 8:
            reason = OFF if OFF in reasons else pd.Series(reasons).mode()[0]
            yield _past(reason, len(reasons), per_day)
        if 2 * len(day) < per_day:
            yield Doubt(marks.MISSING_LOAD, "Most of the last day's load is missing.")


def belied_doubt(cleaned: Cleaned, given: Jump, found: Jump) -> Doubt:
    changed = f"changed by a factor of {amount(given.factor * found.factor, 3)}"
    return Doubt(
        marks.NEW_UNIT if found.unit else marks.NEW_LEVEL,
        f"clean.factors gives {given.factor:,.7g} from "
        f"{cleaned.aligned.grid.times[given.onset]:%Y-%m-%d}, but the load "
        f"{'did not change' if found.back else changed} then. The forecast goes by the load. "
        "Correct that entry, or remove it if the file has been mended.",
    )


def jump_doubt(cleaned: Cleaned, jump: Jump) -> Doubt:
    name = marks.NEW_UNIT if jump.unit else marks.NEW_LEVEL
    date = f"{cleaned.aligned.grid.times[jump.onset]:%Y-%m-%d}"
    kind = "a change of unit" if jump.unit else "a new level"
    text = (
        f"On {date} the load jumped {jump}. That was taken for {kind}, and the earlier load was "
        "moved to match."
    )
    if not jump.back and not jump.offset:
        factor = f"{jump.factor:.7g}" if jump.unit else f"{jump.factor:.3g}"
        series = json.dumps(cleaned.series.name, ensure_ascii=False)
        text += f" If it is right, confirm it as clean.factors: {{{date}: {{{series}: {factor}}}}}"
    return Doubt(name, text)


def _ongoing(reason: str, since: str) -> Doubt:
    if reason == OFF:
        return Doubt(
            marks.SWITCHED_OFF,
            f"The load has been zero since {since}. The site was taken to be switched off, and "
            "the forecast is zero until load is seen again.",
        )
    if reason in (SPIKE, LEAP):
        return Doubt(
            marks.SUDDEN_CHANGE,
            f"The load leapt at {since}. It takes a day to tell a meter's fault from a new level "
            "or unit; until then the forecast keeps to the old one.",
        )
    later = f" After {OFF_DAYS} days the site counts as switched off." if reason == ZERO else ""
    return Doubt(
        marks.METER_FAULT,
        f"Since {since} the readings {_FAULTS[reason]}. That was taken for a fault of the meter "
        f"or the file, and they were filled in.{later}",
    )


def _past(reason: str, count: int, per_day: int) -> Doubt:
    if reason == OFF:
        text = "The site has only just come back on. The forecast expects its earlier load."
        return Doubt(marks.SUDDEN_CHANGE, text)
    if reason in (SPIKE, LEAP) and count > 0.9 * per_day - 1:
        text = "The load leapt a day ago, and whether that lasts is still unclear."
        return Doubt(marks.SUDDEN_CHANGE, text)
    return Doubt(
        marks.METER_FAULT,
        f"{count} of the last day's readings {_FAULTS[reason]}. They were taken for a passing "
        "fault, and filled in.",
    )
