"""From the chosen rows and columns to series on their grids."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.clock.span import Span
from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.columns.flows import Part
from lagwise.ingest.findings import Findings
from lagwise.ingest.gathering import Gathered
from lagwise.ingest.time.durations import has_long_rows, held_values, stated_durations
from lagwise.ingest.time.lasting import Log
from lagwise.ingest.time.placing import Placer
from lagwise.ingest.time.readings import (
    MEANINGS,
    doubt_of_intervals,
    guess_readings,
    step_between_repeats,
)
from lagwise.ingest.time.records import TARGET
from lagwise.ingest.time.regular import Frames, at_one_step, on_own_steps, unbroken
from lagwise.ingest.time.steps import checked_step, grid_step, stretches
from lagwise.ingest.time.sums import added_up, less_export
from lagwise.ingest.time.timed import REGISTER
from lagwise.ingest.time.totals import use_of_total
from lagwise.series import LOAD, LoadSeries

_BLANK = "blank"
"""Marks the rows that have no load, and goes along with the values until they are on the grid."""


def assemble(source: Gathered, findings: Findings) -> tuple[list[LoadSeries], dict[str, str]]:
    """The series, and why the others failed."""
    config, records, labels = source.config, source.records, source.labels
    covariates = [key for key in source.keys if not key.startswith(TARGET)]
    placer = Placer(records, config, source.zone, findings)
    series, failed = [], {}
    for group, rows in records.by_series():
        shared = rows.drop(columns=[key for key in rows if key.startswith(TARGET)])
        for load in source.loads:
            findings.series = name = load.name_in(group, alone=source.alone)
            builder = _Builder(source.said_of(load, group), covariates, config, placer)
            try:
                added, taken = (
                    [own for p in parts if len(own := builder.rows_of(p, shared, rows[p.key]))]
                    for parts in (load.added, load.taken)
                )
                if not added and load.flow == "export" and config.flow == "both":
                    continue  # This meter has no export.
                if not added:
                    raise InputError(f"{records.files[0]}: {name!r} has no values. Check --target.")
                frame, step, blank = builder.frame(added, taken)
            except InputError as error:
                failed[name] = str(error)
                continue
            own_labels = {LOAD: load.label} | {key: labels[key] for key in covariates}
            series.append(LoadSeries(name, frame, source.zone, step, own_labels, blank=blank))
    findings.series = None
    return series, failed


@dataclass(frozen=True, eq=False)
class _Builder:
    """Makes one series."""

    said: str
    """All that the file says of its values: names and units."""
    covariates: list[str]
    config: DataConfig
    placer: Placer

    def rows_of(self, part: Part, shared: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
        """The part's rows, with its values as `load`; none if it has no value."""
        rows = shared.assign(**{part.key: values})
        if part.register is not None:
            rows = rows[rows[REGISTER] == part.register]
        keys, findings = [part.key, *self.covariates], self.placer.findings
        rows = self.placer.records.without_garbled(rows, keys, findings)
        rows = rows.rename(columns={part.key: LOAD})
        return rows if rows[LOAD].count() else rows.iloc[:0]

    def frame(
        self, added: list[pd.DataFrame], taken: list[pd.DataFrame]
    ) -> tuple[pd.DataFrame, Span, pd.DatetimeIndex]:
        """The series' values, its step, and the intervals that the source leaves empty."""
        config, findings, parts = self.config, self.placer.findings, added + taken
        readings: str = config.readings or "interval"
        doubt = None
        if not config.readings:
            readings = guess_readings(parts, self.said, config)
            findings.guess("readings", readings)
        if readings == "interval":
            doubt = doubt_of_intervals(parts, self.said, config, findings)
        else:
            findings.conclude("readings", MEANINGS[readings])
        numbered = len(parts) > 1 and "day" in parts[0]
        placer = replace(self.placer, meter=pd.concat(parts)) if numbered else self.placer
        try:
            found = [
                replace(self, placer=placer)._on_steps(rows, readings, side)
                for side in (added, taken)
                for rows in side
            ]
            frame, step = self._combined(found[: len(added)], found[len(added) :])
            blank = frame.index[
                frame.reindex(columns=[_BLANK])[_BLANK].notna() & frame[LOAD].isna()
            ]
            frame = frame.drop(columns=_BLANK, errors="ignore")
            frame = unbroken(frame, step, config.limits, self.placer)
        except InputError as error:
            raise InputError(f"{error} {doubt}" if doubt else str(error)) from None
        if doubt:
            findings.warn(doubt)
        return frame, step, blank

    def _on_steps(self, rows: pd.DataFrame, readings: str, side: list[pd.DataFrame]) -> Frames:
        config, placer = self.config, self.placer
        if readings == "total":
            frame, step = use_of_total(Log.of(rows, self.covariates, config, placer, total=True))
        elif readings == "held":
            log = Log.of(rows, self.covariates, config, placer)
            frame, step = held_values(log, self._is_energy)
        elif has_long_rows(rows, config, placer):
            log = Log.of(rows, self.covariates, config, placer)
            frame, step = stated_durations(log, self._is_energy)
        else:
            if not config.step:
                hidden = _step_of_turns(rows, side) if len(side) > 1 else step_between_repeats(rows)
                settled = config.model_copy(update={"step": hidden and str(hidden)})
                placer = replace(placer, config=settled)
            rows = rows.assign(**{_BLANK: np.where(rows[LOAD].isna() & ~rows["open"], 1, np.nan)})
            values = [LOAD, *self.covariates, _BLANK]
            return on_own_steps(placer.place(rows, LOAD), values, config, placer)
        return {step: frame}

    def _combined(self, added: list[Frames], taken: list[Frames]) -> tuple[pd.DataFrame, Span]:
        """Registers that take turns must be added up before a longer step is made of them."""
        resample, zone = self.config.resample, self.placer.zone
        steps = list(dict.fromkeys(step for frames in added + taken for step in frames))
        known = sorted((step for step in steps if step), key=lambda step: step.minutes)
        if len(known) > 1 and not resample:
            raise InputError(
                f"{self.placer.records.files[0]}: the registers have steps from {known[0]} to "
                f"{known[-1]}. Bring all to one step with "
                f"{self.placer.findings.flag('resample', known[-1])}."
            )
        target = checked_step(resample, "data.resample") if resample else known[0]
        energy = steps != [target] and self._is_energy()
        if any(len(frames) < len(steps) for frames in added + taken):
            plus, minus = (
                [at_one_step(frames, target, zone, energy) for frames in side]
                for side in (added, taken)
            )
            return _net(plus, minus), target
        frames = {
            step: _net([each[step] for each in added], [each[step] for each in taken])
            for step in added[0]
        }
        return at_one_step(frames, target, zone, energy), target

    def _is_energy(self) -> bool:
        config, findings = self.config, self.placer.findings
        quantity = config.quantity or (
            "energy" if words.ENERGY_UNIT.occur_in(self.said) else "power"
        )
        if not config.quantity and quantity == "power" and not words.POWER_UNIT.occur_in(self.said):
            findings.warn(
                "The load has no unit in its name, so it was taken for power and averaged. "
                "To add up energy, use --set data.quantity=energy."
            )
        findings.guess("quantity", quantity)
        if config.resample:
            how = "sums of energy" if quantity == "energy" else "means of power"
            findings.conclude("resampled", f"to {config.resample}, as {how}")
        return quantity == "energy"


def _net(added: list[pd.DataFrame], taken: list[pd.DataFrame]) -> pd.DataFrame:
    if len(added) == 1 and not taken:
        return added[0]
    load = less_export(added_up(added), added_up(taken)) if taken else added_up(added)
    return pd.concat(added + taken).groupby(level=0).first().assign(**{LOAD: load})


def _step_of_turns(rows: pd.DataFrame, side: list[pd.DataFrame]) -> Span | None:
    """The step of registers that take turns. A peak rate of an hour a day does not show it."""
    own, *others = (
        each["wall"][each[LOAD].notna()] for each in (rows, *(o for o in side if o is not rows))
    )
    if own.isin(pd.concat(others)).mean() > 0.5:
        return None
    times = np.unique(np.concatenate([own, *others]))
    return grid_step(times) if len(stretches(times)) < 2 else None
