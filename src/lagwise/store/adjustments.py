"""A project's corrections by hand, with who made or withdrew each, when and why."""

import getpass
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from lagwise.errors import InputError, LagwiseError
from lagwise.forecasting.adjusted import as_delivered
from lagwise.formats import read_json, write_json
from lagwise.store.locks import turn
from lagwise.store.workspace import Workspace

How = Literal["add", "scale", "set"]
MAX_REASON = 255
"""As long as the column of a delivery table."""


@dataclass(frozen=True)
class Withdrawal:
    reason: str
    by: str
    made: str
    load_until: str
    """Where the load ended then. Before that, the adjustment is on record and stays."""


@dataclass(frozen=True)
class Adjustment:
    """It holds for the intervals that start from `start` to before `end`. Times are ISO 8601."""

    number: int
    series: str
    start: str
    end: str
    how: How
    value: float
    reason: str
    by: str
    made: str
    floor: float | None = None
    """0 for a load that is never negative."""
    withdrawn: Withdrawal | None = None

    @property
    def change(self) -> str:
        value = f"{self.value:,.10g}"
        added = f"add {value}" if self.value >= 0 else f"subtract {value[1:]}"
        return {"add": added, "scale": f"scale by {value}", "set": f"set to {value}"}[self.how]

    @property
    def period(self) -> str:
        start, end = pd.Timestamp(self.start), pd.Timestamp(self.end)
        day = "" if start.date() == end.date() else f"{end:%Y-%m-%d} "
        return f"{start:%Y-%m-%d %H:%M} to {day}{end:%H:%M}"

    def spans(self, times: pd.Series) -> pd.Series:
        return (times >= pd.Timestamp(self.start)) & (times < pd.Timestamp(self.end))

    def holds_for(self, times: pd.Series) -> pd.Series:
        if self.withdrawn:
            return self.spans(times) & (times < pd.Timestamp(self.withdrawn.load_until))
        return self.spans(times)


class Adjustments:
    """`adjustments.json`, with a spare copy. Nothing is ever taken out of it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "adjustments.json"
        self._spare = self.path.with_suffix(".spare")

    def read(self, series: str | None = None) -> list[Adjustment]:
        """Oldest first, which is the order in which they apply."""
        stored = read_json(self.path) or read_json(self._spare)
        if stored is None and self.path.exists():
            raise InputError(
                f"{self.path} is damaged or cut short, and so is its spare copy. Restore it from a "
                "backup, or move it away and make the adjustments again."
            )
        return [
            Adjustment(**one | {"withdrawn": one["withdrawn"] and Withdrawal(**one["withdrawn"])})
            for one in (stored["adjustments"] if stored else ())
            if series in (None, one["series"])
        ]

    def write(self, adjustments: Sequence[Adjustment]) -> None:
        """The caller holds the lock."""
        for path in (self._spare, self.path):
            write_json(path, 1, adjustments=[asdict(one) for one in adjustments])

    @contextmanager
    def locked(self) -> Iterator[None]:
        with turn(self.path.with_suffix(".lock"), "another adjustment", seconds=600):
            yield


def applied(rows: pd.DataFrame, adjustments: Sequence[Adjustment]) -> pd.DataFrame:
    """One series' `rows` with what `adjustments` make of them, beside the model's own figures."""
    value = rows["forecast"].to_numpy(dtype=float, copy=True)
    scale, floor = np.ones(len(rows)), np.full(len(rows), np.nan)
    why = np.full(len(rows), "", dtype=object)
    for one in adjustments:
        if not (held := one.holds_for(rows["time"]).to_numpy()).any():
            continue
        if one.how == "scale":
            value[held] *= one.value
            scale[held] *= one.value
        else:
            value[held] = one.value + (value[held] if one.how == "add" else 0)
        floor[held] = np.nan if one.floor is None else one.floor
        value = np.fmax(value, floor)
        why[held] = [f"{text}; {one.reason}" if text else one.reason for text in why[held]]
    return rows.assign(
        adjusted=np.where(why != "", value, np.nan),
        adjusted_scale=np.where(why != "", scale, np.nan),
        adjusted_floor=floor,
        adjustment=pd.Series(why, rows.index, dtype="str").str[:MAX_REASON],
    )


def outgoing(table: pd.DataFrame, project: str) -> tuple[pd.DataFrame, list[str]]:
    """One series' new forecast as it is to go out, and notes. Nothing here holds it up."""
    try:
        found = Adjustments(Workspace.current().project(project)).read(table["series"].iloc[0])
    except LagwiseError as error:
        return as_delivered(table), [f"No adjustment could be applied. {error}"]
    notes = [
        f"Adjusted by {one.by}, {one.period}: {one.change} (number {one.number}: {one.reason})."
        for one in found
        if one.holds_for(table["time"]).any()
    ]
    return as_delivered(applied(table, found)), notes


def signature(by: str | None) -> tuple[str, str]:
    """Who acts, by default the user who is logged in, and the time."""
    try:
        who = " ".join((by or "").split()) or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        who = "unknown"
    return who, pd.Timestamp.now("UTC").floor("s").isoformat()
