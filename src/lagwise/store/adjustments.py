"""A project's corrections by hand, with who made or withdrew each, when and why."""

import getpass
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from lagwise.errors import InputError, LagwiseError
from lagwise.forecasting.adjusted import as_delivered
from lagwise.formats import read_json, write_json
from lagwise.series.network import Network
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


def carried(rows: Mapping[str, pd.DataFrame], network: Network) -> dict[str, pd.DataFrame]:
    """The totals among `rows`, moved by what `applied` has made of their members."""
    key, moves, totals = ["issued", "time"], {}, {}
    for name in rows.keys() - network.members.keys():
        if len(own := rows[name].dropna(subset="adjusted")):
            move, why = own["adjusted"] - own["forecast"], f"{name}: " + own["adjustment"]
            moves[name] = own[key].assign(move=move, why=why)
    for name in rows.keys() & network.members.keys():
        totals[name] = own = applied(rows[name], ())
        if found := [moves[leaf] for leaf in network.leaves[name] if leaf in moves]:
            summed = pd.concat(found).groupby(key).agg({"move": "sum", "why": "; ".join})
            move, why = own[key].join(summed, on=key)[["move", "why"]].T.to_numpy()
            totals[name] = own.assign(
                adjusted=own["forecast"] + move.astype(float),
                adjusted_scale=np.where(pd.isna(move), np.nan, 1),
                adjusted_floor=np.where(pd.isna(move) | (own["q05"] < 0), np.nan, 0),
                adjustment=pd.Series(why, own.index, dtype="str").fillna("").str[:MAX_REASON],
            )
    return totals


def outgoing(
    tables: Mapping[str, pd.DataFrame], project: str, network: Network
) -> dict[str, tuple[pd.DataFrame, list[str]]]:
    """Each series' new forecast as it is to go out, and notes. Nothing here holds them up."""
    try:
        every = Adjustments(Workspace.current().project(project)).read() if tables else []
    except LagwiseError as error:
        note = f"No adjustment could be applied. {error}"
        return {name: (as_delivered(table), [note]) for name, table in tables.items()}
    if not every:
        return {name: (as_delivered(table), []) for name, table in tables.items()}
    rows = {
        name: applied(table, [one for one in every if one.series == name])
        for name, table in tables.items()
    }
    rows |= carried(rows, network)

    def notes(name: str) -> list[str]:
        return [
            f"{'' if one.series == name else f'{one.series}: '}Adjusted by {one.by}, {one.period}: "
            f"{one.change} (number {one.number}: {one.reason})."
            for one in every
            if one.series in network.leaves.get(name, [name])
            and one.holds_for(tables[name]["time"]).any()
        ]

    return {name: (as_delivered(own), notes(name)) for name, own in rows.items()}


def signature(by: str | None) -> tuple[str, str]:
    """Who acts, by default the user who is logged in, and the time."""
    try:
        who = " ".join((by or "").split()) or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        who = "unknown"
    return who, pd.Timestamp.now("UTC").floor("s").isoformat()
