"""Reading a project's sources into its history, and each series back out of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import pandas as pd

from lagwise.clock.span import seasons
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.ingest import read_series
from lagwise.series import LOAD, LoadSeries
from lagwise.store.history import Added, History
from lagwise.store.workspace import Workspace


@dataclass(frozen=True)
class _Extent:
    """What the sources held of one series."""

    columns: tuple[str, ...]
    last_load: pd.Timestamp
    last: pd.Timestamp
    versioned: bool


@dataclass(eq=False)
class Intake:
    """What an ingest found. It holds no series that the history holds."""

    config: Config
    """With the reader's guesses written down."""
    names: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    """Why each series that is not in `names` could not be taken in."""
    added: dict[str, Added] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _extents: dict[str, _Extent] = field(default_factory=dict)
    _unstored: dict[str, LoadSeries] = field(default_factory=dict)

    @property
    def history(self) -> History:
        return History(Workspace.current().project(self.config.name))

    def read(self, name: str) -> LoadSeries:
        """The series with the sources' columns, up to where they end, and its stored past."""
        if name in self._unstored:
            return self._unstored[name]
        series, extent = self.history.read(name), self._extents[name]
        frame = series.frame.loc[: extent.last, list(extent.columns)]
        frame[LOAD] = frame[LOAD].where(frame.index <= extent.last_load)
        labels = {key: label for key, label in series.labels.items() if key in extent.columns}
        vintages = series.vintages if extent.versioned else None
        return replace(series, frame=frame, labels=labels, vintages=vintages)


OnConflict = Callable[[str], Literal["refuse", "replace", "bypass"]]
"""Given a series' name, what to do if its data does not continue the stored history."""


def refuse(name: str) -> Literal["refuse"]:
    return "refuse"


def take_in(config: Config, *, on_conflict: OnConflict = refuse) -> Intake:
    """Read the sources, and add each series to the history. It raises only if none is usable.

    `on_conflict` applies where the config leaves the matter open. With `bypass`, the series is
    used as it was read and the history stays as it is.
    """
    try:
        reading = read_series(config.data)
    except InputError as error:
        raise InputError(str(error)) from None  # The errors behind it may quote a URL in full.
    # Leave to replace a history is for this run, and is not to be remembered.
    data = reading.config.model_copy(update={"on_conflict": "refuse"})
    intake = Intake(config.model_copy(update={"data": data}), failed=dict(reading.failed))
    intake.notes += reading.warnings
    if reading.unused_temperature:
        column = reading.unused_temperature[0]
        intake.notes.append(f"{column!r} is not used. To use it, add --temperature {column!r}.")
    while reading.series:
        series = reading.series.pop(0)
        try:
            _refuse_constant(series)
            _store(series, intake, config, on_conflict)
            intake.names.append(series.name)
        except InputError as error:
            intake.failed[series.name] = str(error)
    if not intake.names:
        raise InputError(next(iter(intake.failed.values())))
    return intake


def _refuse_constant(series: LoadSeries) -> None:
    """Before it is stored, where it would pass for a revision of good values."""
    load = series.frame[LOAD].dropna()
    if len(load) > seasons(series.step)[-1] and load.min() == load.max():
        raise InputError(
            f"{series.name}: the load is constant ({load.iloc[0]:g}), so there is nothing to "
            "learn. Check that --target names the load column."
        )


def _store(series: LoadSeries, intake: Intake, config: Config, on_conflict: OnConflict) -> None:
    name, history = series.name, intake.history
    try:
        added = history.add(series, on_conflict=config.data.on_conflict)
    except InputError as error:
        choice = on_conflict(name) if "does not continue" in str(error) else "refuse"
        if choice == "refuse":
            raise
        other = f"The project {config.name!r} holds other data under the name {name!r}"
        if choice == "bypass":
            intake.notes.append(f"{other}. It stays as it is, and this run uses the files alone.")
            intake._unstored[name] = series
            return
        added = history.add(series, on_conflict="replace")
        intake.notes.append(f"{other}. It has no model, and is set aside in {history.folder}.")
    intake.added[name] = added
    frame = series.frame
    intake._extents[name] = _Extent(
        tuple(frame), frame[LOAD].last_valid_index(), frame.index[-1], series.vintages is not None
    )
