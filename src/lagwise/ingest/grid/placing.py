"""Placing the rows of one series in UTC: step, clock, which end a stamp names, and duplicates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import MINUTES_PER_DAY, Span, from_wall
from lagwise.errors import InputError
from lagwise.ingest.findings import Reader
from lagwise.ingest.grid.clock_changes import ClockFault, Localiser, place_periods
from lagwise.ingest.records import Records
from lagwise.ingest.time.timed import Convention, instants_of
from lagwise.ingest.zones import DAY, HOUR, offsets_at, show, standard_clock, to_index, to_seconds
from lagwise.series import LOAD

_EARLIEST, _LATEST = -2_208_988_800, 7_258_118_400  # 1900 and 2200
Placed = tuple[Span | None, pd.DataFrame]
Frames = dict[Span | None, pd.DataFrame]
"""Rows by their step; under None if they have none."""
_USUAL_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720)
_LONG_STEPS = Span(1, "day"), Span(7, "day"), Span(1, "month")


@dataclass(frozen=True, eq=False, kw_only=True)
class Placer(Reader):
    """Places rows of `records` in UTC, and reports what it had to assume.

    The values that lead are in the column `load`, also where they are weather.
    """

    records: Records
    instants: bool = False
    """The values are readings at a moment, such as weather, and may come at any distance."""
    meter: pd.DataFrame | None = None
    """The rows of all registers, while one of them is placed."""

    def setting(self, key: str) -> Span | None:
        """The step that the user gave under `key`, if any. One that fits no day is refused."""
        if not (text := getattr(self.config, key, None)):
            return None
        step = Span.parse(text)
        if step.unit == "minute" and step.count % MINUTES_PER_DAY == 0:
            step = Span(step.count // MINUTES_PER_DAY, "day")
        divides = step.unit == "minute" and MINUTES_PER_DAY % step.count == 0
        if not divides and step not in _LONG_STEPS:
            raise InputError(
                f"{self.section}.{key}: {text!r} is no step to forecast at. Give minutes "
                "or hours that divide a day (15min, 1h), or 1D, 1W or 1M."
            )
        return step

    def place(self, rows: pd.DataFrame) -> Frames:
        """Give `rows` their interval's start in UTC as `time`, at the steps that `load` shows.

        `slip` is how far a stamp was moved to lie on the grid.
        """
        pieces: dict[Span | None, list[pd.DataFrame]] = {}
        for kind, own in self._by_convention(rows):
            for step, placed in self._place(own, kind) if own[LOAD].count() else ():
                pieces.setdefault(step, []).append(placed)
        return {step: pd.concat(parts) for step, parts in pieces.items()}

    def moments(self, rows: pd.DataFrame) -> pd.DataFrame:
        """`rows` with `time`: the stamp itself, in UTC seconds."""
        self._refuse_strays(rows, np.unique(rows["wall"]))
        return pd.concat(
            self._in_utc(own, self._clock(own, kind), 0, ends=False)
            for kind, own in self._by_convention(rows)
        )

    def conclude_stamps(self, *, ends: bool, pin: bool = True) -> None:
        side = "end" if ends else "start"
        self.guess("stamp", side if pin else None)
        self.conclude("stamps", f"the {side} of each interval")

    def _by_convention(self, rows: pd.DataFrame) -> list[tuple[Convention, pd.DataFrame]]:
        codes, kinds = pd.factorize(pd.Series(self.records.conventions))
        # A file that does not say which end it names follows those laid out like it.
        stated = [kind for kind in kinds if kind.ends is not None]
        if len(stated) < 2 and len({(k.clock, k.period, k.certain) for k in kinds}) == 1:
            return [([*stated, *kinds][0], rows)]
        return [(kinds[code], own) for code, own in rows.groupby(codes[rows["file"]])]

    def _place(self, rows: pd.DataFrame, convention: Convention) -> list[Placed]:
        moments, valued = instants_of(rows), rows[LOAD].notna().to_numpy()
        self._refuse_strays(rows, everything := np.unique(moments))
        times = everything if valued.all() or valued.sum() < 10 else np.unique(moments[valued])
        parts = [] if self.instants or convention.period else stretches(times)
        given = self.setting("step")
        if len(parts) > 1 and (not given or self.setting("resample")):
            ends = self._ends(rows, parts[0][1], convention)
            settled = Convention(convention.clock, ends, None)
            edges = [start for start, _ in parts[1:]]
            part = np.searchsorted(edges, moments, side="left" if ends else "right")
            return [self._at(own, parts[at][1], settled) for at, own in rows.groupby(part)]
        fitting = given and self._fitting(rows, given, [step for _, step in parts])
        return [self._at(rows, fitting or self._step(rows, times, convention.period), convention)]

    def _fitting(self, rows: pd.DataFrame, given: Span, seen: list[Span]) -> Span:
        """The `given` step, unless the stamps show another."""
        other = next((s for s in seen if s.minutes < given.minutes or len(seen) == 1), given)
        if other != given and not self.setting("resample"):
            raise InputError(
                f"{self.records.at(rows)}: the stamps are {other} apart, but "
                f"{self.section}.step is {given}. Correct it, or bring the data to one "
                f"step with {self.flag('resample', max(given, other, key=seconds_in))}."
            )
        return other

    def _step(self, rows: pd.DataFrame, times: Floats, period: float | None) -> Span | None:
        if len(times) < 2 and not period:
            raise InputError(
                f"{self.records.at(rows)}: one time alone does not show the step. "
                f"Give more rows, or the step, as in {self.flag('step', '1h')}."
            )
        distance = usual_distance(times) if len(times) > 1 else period or 0
        step, resampling = step_of(distance), self.setting("resample")
        if step is None and not self.instants and not (resampling and distance < DAY):
            raise self.no_step(distance)
        return step

    def no_step(self, distance: float) -> InputError:
        """The refusal of stamps that are mostly `distance` seconds apart, and on no grid."""
        offered = "1h" if distance <= HOUR else "1D" if distance <= 3 * DAY else "1M"
        return InputError(
            f"{self.records.files[0]}: the stamps are uneven, or too close: mostly {distance:,.0f} "
            "s apart. A step must divide a day into whole minutes, or be a day, a week or a month. "
            f"Choose one, for example {self.flag('resample', offered)}."
        )

    def _ends(self, rows: pd.DataFrame, step: Span | None, convention: Convention) -> bool:
        """Whether the stamps name the ends of their intervals."""
        ends = convention.names_ends(self.config.stamp)
        if self.config.stamp == ("start" if ends else "end"):
            why = "period 1 is the first of its day" if ends else "it has both ends"
            self.warn(f"--stamp has no effect on this file, as {why}.")
        if ends is not None or step is None or step.unit != "minute" or self.instants:
            return bool(ends)
        length, wall = seconds_in(step), rows["wall"].to_numpy()
        if length >= 600 and np.mean(wall % length >= length - 60) > 0.9:
            return True
        in_utc = convention.clock == "UTC" or (rows["offset"] == 0).all()
        earliest, latest = self.records.span
        if earliest % DAY != length or (in_utc and self.zone != "UTC"):
            return False
        first = show(earliest)[11:]
        if latest % DAY in (0, DAY - 1):
            self.warn(
                f"The stamps run from {first} to a midnight, so they were read as the ends of "
                f"their intervals. If they are starts, use {self.flag('stamp', 'start')}."
            )
            return True
        self.warn(
            f"The first stamp is {first}, as if stamps named the ends of their intervals. They "
            f"were read as starts. If they are ends, use {self.flag('stamp', 'end')}."
        )
        return False

    def _at(self, rows: pd.DataFrame, step: Span | None, kind: Convention) -> Placed:
        ends = self._ends(rows, step, kind)
        # A day's date is moved back only by the setting, so writing that down would move it.
        dated = ends and step == Span(1, "day") and not self.config.stamp
        self.conclude_stamps(ends=ends, pin=not dated)
        self.guess("step", step and str(step))
        clock = self._clock(rows, kind)
        if step and step.unit != "minute":
            return step, rows.assign(time=self._midnights(rows, step, ends, clock), slip=0)
        if kind.period:
            meter = rows if self.meter is None else self.meter
            rows = place_periods(rows, meter, Convention(clock, ends, kind.period), self)
        return step, self._in_utc(rows, clock, seconds_in(step) if step else 0, ends)

    def _in_utc(self, rows: pd.DataFrame, clock: str, length: float, ends: bool) -> pd.DataFrame:
        wall = rows["wall"].to_numpy()
        slip = np.zeros(len(rows))
        if length:
            unit = min(length, HOUR)
            slip = np.round(wall / unit) * unit - wall
            slip[np.abs(slip) > min(60, unit / 5)] = 0
        start = wall + slip - (length if ends else 0)
        localiser = Localiser(rows, start, length, ends)
        time = localiser.to_utc(clock)
        self._report(localiser, clock, start.min())
        rows = rows.assign(time=time, slip=np.abs(slip).astype("f4"))
        return rows[~np.isnan(time)] if np.isnan(time).any() else rows

    def _clock(self, rows: pd.DataFrame, convention: Convention) -> str:
        clock = self.config.file_timezone or convention.clock or self.zone
        if rows["offset"].notna().any():
            self.conclude("clock", "UTC or offsets, as the file states")
        if rows["offset"].isna().any():
            said = convention.clock and not self.config.file_timezone
            self.guess("file_timezone", clock if said else None)
            self.conclude("clock", clock + (", as the file says" if said else ""))
        return clock

    def _midnights(self, rows: pd.DataFrame, step: Span, ends: bool, clock: str) -> Floats:
        """The starts of days, weeks or months: the local midnight of the date that each names."""
        wall, offset = rows["wall"].to_numpy(), rows["offset"].to_numpy(dtype=float)
        if (wall % DAY != 0).any():
            moments = wall - np.where(np.isnan(offset), offsets_at(wall, clock), offset)
            wall = moments + offsets_at(moments, self.zone)
        dates = to_index(wall // DAY * DAY).tz_localize(None)
        if step.unit == "month":
            dates = (dates - pd.Timedelta(days=int(ends))).to_period("M").to_timestamp()
        elif ends and self.config.stamp and step.count == 1:
            dates -= pd.to_timedelta((wall % DAY < DAY / 2).astype(int), unit="D")
        elif ends and step.count > 1:
            # "Week ending Sunday" includes that Sunday.
            dates -= pd.Timedelta(days=step.count - 1)
        return to_seconds(from_wall(dates, self.zone))

    def _refuse_strays(self, rows: pd.DataFrame, times: Floats) -> None:
        """Stop at a few stamps that lie years from all the others: a mistyped year."""
        stray = next((time for time in times[[0, -1]] if not _EARLIEST <= time < _LATEST), None)
        if stray is None and len(times) > 10:
            distances = np.diff(times)
            for cut in np.flatnonzero(distances > max(330 * DAY, 20 * float(np.median(distances)))):
                before, after = cut + 1, len(times) - cut - 1
                few = times[:before] if before < after else times[before:]
                if len(few) <= max(1, 0.1 * len(times)) and (len(few) <= 3 or np.ptp(few) <= DAY):
                    stray = few[0]
        if stray is not None:
            row = rows.iloc[[np.abs(rows["wall"].to_numpy() - stray).argmin()]]
            raise InputError(
                f"{self.records.at(row)}: {show(row['wall'].item())} lies far from the "
                f"other times, which are around {show(times[len(times) // 2])[:7]}. Is the year "
                "mistyped? Mend or remove the row."
            )

    def _report(self, localiser: Localiser, clock: str, first: float) -> None:
        for fault, readings in localiser.faults.items():
            more = len(readings) - 1
            days = show(min(readings)) + (f" and on {more} more such days" if more else "")
            self.note(fault.value.format(days), warning=fault is ClockFault.UNORDERED)
        forced = localiser.faults.keys() & {ClockFault.MADE_UP, ClockFault.SINGLE}
        if forced and not (localiser.is_local or self.config.file_timezone):
            standard = standard_clock(first, clock)
            offered = "UTC" if standard == "UTC" else f"{standard} for standard time, or UTC"
            self.warn(
                f"The stamps ignore the clock changes of {clock}, and were read as its local time "
                "forced to 24 hours a day. If they keep one offset all year, give it: "
                f"{self.flag('file_timezone', offered)}. "
                f"To confirm local time, use {self.flag('file_timezone', clock)}."
            )


def seconds_in(step: Span) -> float:
    return step.minutes * 60


def step_of(seconds: float) -> Span | None:
    """The step that stamps this far apart have, give or take a little."""
    minutes = seconds / 60
    if minutes >= 1 and minutes.is_integer() and minutes < 1380 and 1440 % minutes == 0:
        return Span(int(minutes), "minute")
    usual = [Span(count, "minute") for count in _USUAL_MINUTES]
    return next((s for s in (*usual, *_LONG_STEPS) if abs(minutes / s.minutes - 1) <= 0.085), None)


def usual_distance(times: Floats) -> float:
    """The most common distance between the sorted, distinct `times`."""
    distances = np.diff(times)
    if distances.min() == distances.max():
        return float(distances[0])
    counts = pd.Series(distances).value_counts()
    if counts.iloc[0] < len(distances) / 4:
        return float(np.median(distances))
    return float(counts.index[counts >= 0.8 * counts.iloc[0]].min())


def grid_step(times: Floats) -> Span | None:
    """The step of the grid that the sorted, distinct `times` lie on, however many it skips."""
    if len(times) < 2:
        return None
    distances = np.diff(times)
    usual = step_of(usual_distance(times))
    if usual and (usual.unit != "minute" or distances.min() == distances.max()):
        return usual
    steps = distances / seconds_in(usual) if usual else np.zeros(1)
    off = np.mean((np.abs(steps - steps.round()) > 0.3) | (steps < 0.5))
    common = float(np.gcd.reduce(distances.astype(np.int64)))
    exact = step_of(common) if common % 60 == 0 and DAY % common == 0 else None
    if exact and exact.unit == "minute" and off > (0.02 if common >= 300 else 0.25):
        return exact
    if usual is None or off <= 0.25:
        return usual
    # Jitter upsets the distances twice as much as the stamps.
    places = times / min(seconds_in(usual), HOUR)
    near = places[np.abs(places - places.round()) <= 1 / 3]
    return usual if len(np.unique(near.round())) >= 0.75 * len(times) else None


def stretches(times: Floats) -> list[tuple[float, Span]]:
    """Where each long stretch at one sub-daily step begins, in the sorted, distinct `times`."""
    distances = np.diff(times)
    starts = np.flatnonzero(np.r_[True, distances[1:] != distances[:-1]])[: len(distances)]
    lengths = np.diff(np.r_[starts, len(distances)])
    found: list[tuple[float, Span]] = []
    for start in starts[(lengths >= 20) & (lengths * distances[starts] >= DAY / 4)]:
        step = step_of(distances[start])
        if step and step.unit == "minute" and (not found or found[-1][1] != step):
            found.append((times[start], step))
    return found
