"""A project's corrections by hand, with who made or withdrew each, when and why."""

import getpass
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.grid import Span
from lagwise.errors import InputError, amount
from lagwise.forecasting.adjusted import STORED, unit_at
from lagwise.formats import read_json, write_json
from lagwise.series import LoadSeries
from lagwise.series.hierarchy import Hierarchy
from lagwise.store.history import History
from lagwise.store.migrations import forecasts as migrations
from lagwise.store.names import Names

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
    """A correction of the intervals that start from `start` to before `end`, in ISO 8601."""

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
    unit: float | None = None
    """The load's, as in `load_unit.unit_at`. An amount follows when that changes."""
    step: str = "1h"
    """The load's, which sets the factor between power and energy."""
    made_for: str = ""
    """The series' name at that time, if it has been renamed since."""

    def value_in(self, units: Floats) -> Floats:
        """`value`, for forecasts in these units."""
        before = (self.unit if self.unit and self.how != "scale" else np.nan, self.value)
        distinct, places = np.unique(units, return_inverse=True)
        return np.array([unit_at(one, before, Span.parse(self.step)) for one in distinct])[places]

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

    def __init__(self, folder: Path, names: Names) -> None:
        self.path, self._names = folder / "adjustments.json", names
        self._spare = self.path.with_suffix(".spare")

    def read(self) -> list[Adjustment]:
        """All adjustments, oldest first, which is the order in which they apply."""
        for path in (self.path, self._spare):
            if (found := read_json(path, self._parse)) is not None:
                return found
        if self.path.exists():
            raise InputError(
                f"{self.path} is damaged or cut short, and so is its spare copy. Restore it from a "
                "backup, or move it away and make the adjustments again."
            )
        return []

    def write(self, adjustments: Sequence[Mapping[str, Any]]) -> None:
        """Replace the list. Only `ForecastStore.commit` does, together with the forecasts."""
        for path in (self._spare, self.path):
            write_json(path, 1, adjustments=adjustments)

    def _parse(self, stored: dict[str, Any]) -> list[Adjustment]:
        found = stored["adjustments"]
        for one in found:
            if (name := self._names.present(one["series"])) != one["series"]:
                one |= {"series": name, "made_for": one.get("made_for") or one["series"]}
        if stored["format"] < 3:
            found = migrations.adjustments(found, self._history)
        return [
            Adjustment(**one | {"withdrawn": one["withdrawn"] and Withdrawal(**one["withdrawn"])})
            for one in found
        ]

    def _history(self, series: str) -> LoadSeries | None:
        for name in self._names.all_of(series):
            with suppress(InputError):
                return History(self.path.parent).read(name)
        return None


def applied(rows: pd.DataFrame, adjustments: Sequence[Adjustment]) -> pd.DataFrame:
    """Add the adjusted figures to `rows` of any series, beside the models' own."""
    value = rows["forecast"].to_numpy(dtype=float, copy=True)
    scale, floor = np.ones(len(rows)), np.full(len(rows), np.nan)
    why, units = np.full(len(rows), "", dtype=object), rows["unit"].to_numpy()
    for one, held in _holding(rows, adjustments):
        if one.how == "scale":
            value[held] *= one.value
            scale[held] *= one.value
        else:
            value[held] = one.value_in(units[held]) + (value[held] if one.how == "add" else 0)
        floor[held] = np.nan if one.floor is None else one.floor
        value[held] = np.fmax(value[held], floor[held])
        why[held] = [f"{text}; {one.reason}" if text else one.reason for text in why[held]]
    return rows.assign(
        adjusted=np.where(why != "", value, np.nan),
        adjusted_scale=np.where(why != "", scale, np.nan),
        adjusted_floor=floor,
        adjustment=pd.Series(why, rows.index, dtype="str").str[:MAX_REASON],
    )


def carried(rows: pd.DataFrame, hierarchy: Hierarchy) -> pd.DataFrame:
    """Move each total in `rows` by the sum of what `applied` has changed in its members."""
    key, rows = ["issued", "time"], rows.reset_index(drop=True)
    totals = rows["series"].isin(hierarchy.members.keys())
    rows.loc[totals, list(STORED)] = [np.nan, np.nan, np.nan, ""]
    moves = rows.dropna(subset="adjusted")
    moves = moves.assign(
        move=moves["adjusted"] - moves["forecast"], why=moves["series"] + ": " + moves["adjustment"]
    )
    for name, leaves in hierarchy.leaves.items() if len(moves) else ():
        summed = moves[moves["series"].isin(leaves)].groupby(key)
        summed = summed.agg({"move": "sum", "why": "; ".join})
        own = rows[rows["series"] == name].join(summed, on=key, how="inner")
        rows.loc[own.index, list(STORED)] = pd.DataFrame(
            {
                "adjusted": own["forecast"] + own["move"],
                "adjusted_scale": 1.0,
                "adjusted_floor": np.where(own["q05"] < 0, np.nan, 0),
                "adjustment": own["why"].astype("str").str[:MAX_REASON],
            }
        )
    return rows


def in_words(
    rows: pd.DataFrame, adjustments: Sequence[Adjustment], hierarchy: Hierarchy
) -> dict[str, list[str]]:
    """Describe the adjustments of each series' `rows`. A total has those of its members."""
    told: dict[str, list[str]] = defaultdict(list)
    for one, held in _holding(rows, adjustments):
        [value] = one.value_in(rows["unit"].to_numpy()[held[:1]])
        now = (
            ""
            if np.isclose(value, one.value, atol=0)
            else f", which is {amount(value)} in the load's new unit"
        )
        told[one.series].append(
            f"Adjusted by {one.by}, {one.period}: {one.change}{now} "
            f"(number {one.number}: {one.reason})."
        )
    return {**told} | {
        name: [f"{leaf}: {text}" for leaf in leaves for text in told.get(leaf, ())]
        for name, leaves in hierarchy.leaves.items()
    }


def last_units(
    newest: pd.DataFrame, adjustments: Sequence[Adjustment]
) -> dict[str, tuple[float, float]]:
    """Each series' level and unit: those of its `newest` forecast, or else of an adjustment."""
    units = {one.series: (one.unit, one.unit) for one in adjustments if one.unit}
    rows = newest.dropna(subset="unit").drop_duplicates("series")[["series", "level", "unit"]]
    return units | {name: (level, unit) for name, level, unit in rows.itertuples(index=False)}


def _holding(
    rows: pd.DataFrame, adjustments: Sequence[Adjustment]
) -> Iterator[tuple[Adjustment, Ints]]:
    """Each adjustment that holds for some of `rows`, with their positions."""
    places = rows.groupby("series").indices if adjustments else {}
    times = pd.DatetimeIndex(rows["time"])
    taken: dict[object, list[tuple[str, Ints]]] = defaultdict(list)
    for one in adjustments:
        if (own := places.get(one.series)) is None:
            continue
        held, alike = own[np.asarray(one.holds_for(times[own]))], taken[one.series, one.change]
        # The same change under two names of one series was meant once.
        for earlier in (theirs for name, theirs in alike if name != one.made_for):
            held = np.setdiff1d(held, earlier)
        if len(held):
            alike.append((one.made_for, held))
            yield one, held


def signature(by: str | None) -> tuple[str, str]:
    """Who acts, by default the user who is logged in, and the time."""
    try:
        who = " ".join((by or "").split()) or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        who = "unknown"
    return who, pd.Timestamp.now("UTC").floor("s").isoformat()
