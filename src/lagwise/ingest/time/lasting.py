"""Readings that do not each fill one interval, in the order of time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.span import Span
from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.time.duplicates import one_row_each
from lagwise.ingest.time.placing import Placer
from lagwise.ingest.time.silences import longest_hold
from lagwise.ingest.time.spans import Cells
from lagwise.ingest.time.steps import checked_step, grid_step, refuse_misfit, seconds_in
from lagwise.ingest.time.zones import HOUR, offsets_at, show
from lagwise.series import LOAD


@dataclass(frozen=True, eq=False)
class Log:
    """`rows` has `time`, the values, and `length` if the file states it."""

    rows: pd.DataFrame
    covariates: list[str]
    step: Span | None
    """The grid that the stamps lie on, if any."""
    placed: bool
    """Whether `time` is the start of a numbered period or a day, and not the stamp itself."""
    stated_ends: bool | None
    config: DataConfig
    placer: Placer

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        covariates: list[str],
        config: DataConfig,
        placer: Placer,
        *,
        total: bool = False,
    ) -> "Log":
        convention = placer.records.conventions[rows["file"].iloc[0]]
        ends = config.stamp == "end" if config.stamp and not convention.certain else convention.ends
        step = checked_step(config.step, "data.step") if config.step else _step(rows, total=total)
        placed = bool(convention.period or (step and step.unit != "minute"))
        if placed:
            stamp = config.stamp or ("end" if total and ends is not False else None)
            settled = config.model_copy(update={"step": step and str(step), "stamp": stamp})
            pieces = replace(placer, config=settled).place(rows, LOAD)
            rows, step = pd.concat([piece.rows for piece in pieces]), pieces[0].step
        else:
            rows = placer.moments(rows, LOAD)
            placer.findings.guess("step", step and str(step))
        if step and not placed:
            rows = rows.assign(time=_without_jitter(rows["time"].to_numpy(), step))
        if step is None and config.duplicates == "refuse":
            # A logger may report twice within the second to which stamps are rounded.
            rows = rows[~rows.duplicated(["time", "file"], keep="last")]
        values = [LOAD, *covariates, *rows.columns.intersection(["length"])]
        if rows[LOAD].count() == 0:
            raise InputError(f"{placer.records.files[0]}: no value has a time that exists.")
        rows = one_row_each(rows, ["time"], values, placer)
        return cls(rows, covariates, step, placed, ends, config, placer)

    def cells(self, first: float, last: float | None = None) -> tuple[Cells, Span]:
        """The intervals to fill, and their step."""
        config, times = self.config, self.rows["time"].to_numpy()
        target = checked_step(config.resample, "data.resample") if config.resample else self.step
        if target is None:
            usual = float(np.median(np.diff(times))) if len(times) > 1 else 0
            offered = "1h" if usual <= HOUR else "1D" if usual <= 3 * DAY else "1M"
            raise InputError(
                f"{self.placer.records.files[0]}: the stamps are uneven, or too close: mostly "
                f"{usual:,g} s apart. A step must divide a day into whole minutes, or be a day, a "
                "week or a month. Choose one, for example "
                f"{self.placer.findings.flag('resample', offered)}."
            )
        if self.step and seconds_in(self.step) > seconds_in(target):
            refuse_misfit(self.step, target)
        first, last = min(first, times[0]), max(last or first, times[-1])
        return Cells.over(first, last, target, self.placer.zone, config.limits), target

    def hold(self, times: Floats) -> float:
        """The longest silence that is no gap, in seconds."""
        hold = longest_hold(times)
        if self.config.hold:
            hold = Span.parse(self.config.hold)
        if hold.unit == "step":
            step = self.step or checked_step(self.config.resample or "1h", "data.resample")
            hold = Span(hold.count * step.count, step.unit)
        findings = self.placer.findings
        findings.guess("hold", str(hold))
        distances = np.diff(times)
        if (over := distances > seconds_in(hold)).any():
            needed = Span(int(np.ceil(distances.max() / HOUR)) * 60, "minute")
            findings.note(
                f"Silences of more than {hold} are gaps: {over.sum():,} in all, the first from "
                f"{self.local(times[over.argmax()])}. If the logger only had nothing new to say, "
                f"use {findings.flag('hold', needed)}.",
                kind="silences",
            )
        return seconds_in(hold)

    def frame(self, cells: Cells, load: Floats) -> pd.DataFrame:
        """`load` with the covariates, each as the mean of its readings in the interval."""
        places = cells.place(self.rows["time"].to_numpy())
        frame = self.rows[self.covariates].groupby(places).mean().reindex(range(len(load)))
        return frame.assign(**{LOAD: load})[[LOAD, *self.covariates]].set_axis(cells.index)

    def conclude_stamps(self, *, ends: bool) -> None:
        side = "end" if ends else "start"
        self.placer.findings.guess("stamp", side)
        self.placer.findings.conclude("stamps", f"the {side} of each interval")

    def local(self, time: float) -> str:
        return show(time + offsets_at(np.array([time]), self.placer.zone)[0])


def _step(rows: pd.DataFrame, *, total: bool) -> Span | None:
    stamps = np.unique(rows["wall"].to_numpy() - np.nan_to_num(rows["offset"].to_numpy()))
    step = grid_step(stamps)
    if not total or step is None or step.minutes >= 5:
        return step
    # Whole minutes, most of them skipped, are only the resolution of the stamps.
    return step if len(stamps) >= np.ptp(stamps) / seconds_in(step) / 2 else None


def _without_jitter(times: Floats, step: Span) -> Floats:
    """If most stamps are close to round times, move those that have one to themselves."""
    unit = min(seconds_in(step), 900)
    nearest = np.round(times / unit) * unit
    close = np.abs(nearest - times) <= min(120, seconds_in(step) / 5)
    alone = ~pd.Index(nearest).duplicated(keep=False)
    return np.where(close & alone, nearest, times) if close.mean() > 0.75 else times
