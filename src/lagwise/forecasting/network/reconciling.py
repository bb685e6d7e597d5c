"""Making totals and their members add up, forecast by forecast."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from lagwise.arrays import Bools, Floats
from lagwise.errors import some
from lagwise.forecasting import marks
from lagwise.forecasting.marks import Doubt
from lagwise.forecasting.network import mint
from lagwise.forecasting.track_record import WINDOW, Own
from lagwise.quantiles import levels_in
from lagwise.series.network import SMALL, Network

MINT, BOTTOM_UP = "MinT", "bottom-up"


@dataclass(eq=False)
class Reconciled:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)
    """For each forecast of each tree."""
    doubts: dict[str, list[Doubt]] = field(default_factory=dict)
    """Those that the last forecast of each total has from its members."""

    @property
    def told(self) -> list[str]:
        counts = ", ".join(f"{n:,} {name}" for name, n in Counter(self.methods).most_common())
        return [f"The forecasts of fleet.totals were reconciled: {counts}."] if counts else []


def reconcile(own: Mapping[str, Own], network: Network) -> Reconciled:
    """Each total becomes the sum of its members, and its quantiles move with it.

    A total that lacks a member keeps its own forecast, and is marked.
    """
    result = Reconciled()
    for tree in network.trees:
        if names := [name for name in tree if name in own]:
            _Tree(names, [own[name] for name in names], network).reconcile(result)
    return result


class _Tree:
    def __init__(self, names: list[str], own: list[Own], network: Network) -> None:
        self.names, self.own, self.network = names, own, network
        self.places = {name: number for number, name in enumerate(names)}
        self.values = [one.table["forecast"].to_numpy(copy=True) for one in own]
        self.marks = [one.table[["fallback", "warnings"]].to_numpy(copy=True) for one in own]
        # The checks have cut the quantiles at zero if the load has never been below it.
        self.floors = [
            np.where(one.table[list(levels_in(one.table))].min(axis="columns") < 0, -np.inf, 0)
            for one in own
        ]
        self.rows = [_rows_by_start(one.table) for one in own]

    def reconcile(self, result: Reconciled) -> None:
        positions: dict[pd.Timestamp, tuple[int, int]] = {}
        for one, rows in zip(self.own, self.rows, strict=True):
            if track := one.track:
                known = zip(track.start[-len(rows) :], track.cutoff, strict=True)
                positions |= zip(rows, known, strict=True)
        for start in sorted({start for rows in self.rows for start in rows}):
            result.methods.append(self._one(start, positions.get(start), result.doubts))
        for name, one, values, marked, floor in zip(
            self.names, self.own, self.values, self.marks, self.floors, strict=True
        ):
            move = values - one.table["forecast"]
            bands = {q: np.maximum(one.table[q] + move, floor) for q in levels_in(one.table)}
            result.tables[name] = one.table.assign(forecast=values, warnings=marked[:, 1], **bands)

    def _one(
        self, start: pd.Timestamp, position: tuple[int, int] | None, told: dict[str, list[Doubt]]
    ) -> str:
        rows = {number: own[start] for number, own in enumerate(self.rows) if start in own}
        # A model that was trained for another horizon has no forecast of this one.
        length = pd.Series([len(own) for own in rows.values()]).mode().max()
        rows = {number: own for number, own in rows.items() if len(own) == length}
        values, floors = np.zeros((2, len(self.names), length))
        sound, found = np.zeros(len(self.names), dtype=bool), {}
        for number, own in rows.items():
            values[number], floors[number] = self.values[number][own], self.floors[number][own]
            found[self.names[number]] = tuple(self.marks[number][own[0]])
            sound[number] = self.own[number].track and not any(found[self.names[number]])

        sums, trusted = self._sums(found, start), []
        for total in (name for name in self.network.members if name in found):
            number, doubted = self.places[total], self._doubted(total, found, values)
            if number in sums and sound[number] and not doubted:
                trusted.append(number)
            told[total] = list(self._doubts(total, found, doubted, start))
            names = [*marks.split(found[total][1]), *(doubt.name for doubt in told[total])]
            self.marks[number][rows[number], 1] = marks.joined(names)

        summing, method = _matrix(sums, len(self.names)), BOTTOM_UP
        if trusted and position:
            errors = self._errors(*position, sound)
            constraints = csr_array(eye_array(len(self.names)) - summing)[trusted]
            if mint.validates(errors, constraints, summing):
                moved = values - mint.gain(errors, constraints) @ (constraints @ values)
                values, method = np.maximum(moved, floors), MINT
        values = summing @ values
        for number, own in rows.items():
            self.values[number][own] = values[number]
        return method

    def _sums(self, found: Mapping[str, object], start: pd.Timestamp) -> dict[int, list[int]]:
        """For each total that has all its members, the forecasts that it is the sum of."""
        terms: dict[str, list[int] | None] = {}

        def terms_of(name: str) -> list[int] | None:
            if name in found and not terms.get(name):
                return [self.places[name]]
            return terms.get(name, None if self._expected(name, start) else [])

        for total, members in self.network.members.items():
            each = [terms_of(member) for member in members]
            terms[total] = None if None in each else [n for own in each for n in own or ()]
        return {self.places[name]: own for name, own in terms.items() if own and name in found}

    def _expected(self, name: str, start: pd.Timestamp) -> bool:
        part = self.network.parts.get(name)
        return not part or part.first < start <= (part.last or start)

    def _doubted(self, total: str, found: Mapping[str, Sequence[str]], values: Floats) -> list[str]:
        """Its marked members, if they are more than a small part of it."""
        leaves, parts = [n for n in self.network.leaves[total] if n in found], self.network.parts
        sizes = {name: parts[name].size if name in parts else 0 for name in leaves}
        marked = [name for name in leaves if any(found[name])]
        weight = sum(max(sizes[n], np.abs(values[self.places[n]]).mean()) for n in marked)
        return marked if weight > SMALL * sum(sizes.values()) else []

    def _doubts(
        self,
        total: str,
        found: Mapping[str, Sequence[str]],
        doubted: list[str],
        start: pd.Timestamp,
    ) -> Iterator[Doubt]:
        leaves = self.network.leaves[total]
        if missing := [n for n in leaves if n not in found and self._expected(n, start)]:
            text = f"There is no forecast of {some(missing)}, so the total is more than the rest."
            yield Doubt(marks.MEMBER_MISSING, text)
        # A new series is no mishap, so it counts only by its size.
        fell = [n for n in leaves if n in found and found[n][0] not in ("", marks.BORROWED)]
        if fell := [*dict.fromkeys([*fell, *(name for name in doubted if found[name][0])])]:
            yield Doubt(marks.MEMBER_FALLBACK, f"It holds a fallback for {some(fell)}.")
        if warned := [name for name in doubted if found[name][1]]:
            yield Doubt(marks.MEMBER_WARNING, f"It holds a doubtful forecast of {some(warned)}.")

    def _errors(self, start: int, cutoff: int, sound: Bools) -> Floats:
        """Those that had arrived, by forecast, lead and series. Without any, a series stays put."""
        tracks = {n: track for n, one in enumerate(self.own) if sound[n] and (track := one.track)}
        starts = np.unique(np.concatenate([track.start for track in tracks.values()]))
        starts = starts[starts < min(start, cutoff)][-WINDOW:]
        horizon = next(iter(tracks.values())).forecast.shape[1]
        errors = np.full((len(starts), horizon, len(self.own)), np.nan)
        for number, track in tracks.items():
            errors[..., number] = track.at(track.actual, starts) - track.at(track.forecast, starts)
        errors[starts[:, None] + np.arange(horizon) >= cutoff] = np.nan
        return errors


def _rows_by_start(table: pd.DataFrame) -> dict[pd.Timestamp, np.ndarray]:
    groups = table.reset_index(drop=True).groupby("issued", sort=True).indices.values()
    return {table["time"].iloc[rows[0]]: rows for rows in groups}


def _matrix(sums: Mapping[int, Sequence[int]], count: int) -> csr_array:
    pairs = [(row, column) for row in range(count) for column in sums.get(row, [row])]
    return csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), shape=(count, count))
