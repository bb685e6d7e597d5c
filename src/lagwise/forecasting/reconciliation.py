"""Making the totals and the members of a hierarchy add up, forecast by forecast.

MinT (Wickramasuriya et al. 2019) moves them the least that does so. Here it never forms the
errors' covariance, so its cost grows with the series times the totals.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from lagwise.arrays import Bools, Floats
from lagwise.errors import some
from lagwise.forecasting import quality
from lagwise.forecasting.history import WINDOW, BaseForecast
from lagwise.forecasting.peaks import with_peaks
from lagwise.forecasting.quality import QualityFlag
from lagwise.quantiles import bands_in
from lagwise.series.hierarchy import SMALL, Hierarchy

MINT, BOTTOM_UP = "MinT", "bottom-up"
ENOUGH = 14
"""Earlier forecasts that the covariance needs, and as many again to validate it."""
CLIP = 6
"""Times its usual size, at which an error stops counting for more."""
MARGIN = 0.005
"""A smaller loss is a tie. It goes to MinT, which is judged on half of what it then learns from."""


@dataclass(eq=False)
class Reconciled:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)
    """For each forecast of each tree."""
    flags: dict[str, list[QualityFlag]] = field(default_factory=dict)
    """Those that the last forecast of each total has from its members."""
    peaks: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The figures of the `tables`, where they have been counted."""

    def with_peaks(self, name: str) -> pd.DataFrame:
        return with_peaks(self.tables[name], self.peaks[name])

    @property
    def told(self) -> list[str]:
        counts = ", ".join(f"{n:,} {name}" for name, n in Counter(self.methods).most_common())
        return [f"The forecasts of fleet.totals were reconciled: {counts}."] if counts else []


def reconcile(own: Mapping[str, BaseForecast], hierarchy: Hierarchy) -> Reconciled:
    """Each total becomes the sum of its members, and its quantiles move with it.

    A total that lacks a member keeps its own forecast, and is marked.
    """
    result = Reconciled()
    for tree in hierarchy.trees:
        if names := [name for name in tree if name in own]:
            _Tree(names, [own[name] for name in names], hierarchy).reconcile(result)
    return result


class _Tree:
    def __init__(self, names: list[str], own: list[BaseForecast], hierarchy: Hierarchy) -> None:
        self.names, self.own, self.hierarchy = names, own, hierarchy
        self.places = {name: number for number, name in enumerate(names)}
        self.values = [one.table["forecast"].to_numpy(copy=True) for one in own]
        self.marks = [one.table[["fallback", "warnings"]].to_numpy(copy=True) for one in own]
        # The checks have cut the quantiles at zero if the load has never been below it.
        self.floors = [
            np.where(one.table[bands_in(one.table)].min(axis="columns") < 0, -np.inf, 0)
            for one in own
        ]
        self.rows = [_rows_by_start(one.table) for one in own]

    def reconcile(self, result: Reconciled) -> None:
        positions: dict[pd.Timestamp, tuple[int, int]] = {}
        for one, rows in zip(self.own, self.rows, strict=True):
            if track := one.track:
                known = zip(track.start[-len(rows) :], track.cutoff[-len(rows) :], strict=True)
                positions |= zip(rows, known, strict=True)
        for start in sorted({start for rows in self.rows for start in rows}):
            result.methods.append(self._one(start, positions.get(start), result.flags))
        for name, one, values, marked, floor in zip(
            self.names, self.own, self.values, self.marks, self.floors, strict=True
        ):
            move = values - one.table["forecast"]
            bands = {q: np.maximum(one.table[q] + move, floor) for q in bands_in(one.table)}
            result.tables[name] = one.table.assign(forecast=values, warnings=marked[:, 1], **bands)

    def _one(
        self,
        start: pd.Timestamp,
        position: tuple[int, int] | None,
        told: dict[str, list[QualityFlag]],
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
        for total in (name for name in self.hierarchy.members if name in found):
            number, doubted = self.places[total], self._doubted(total, found, values)
            if number in sums and sound[number] and not doubted:
                trusted.append(number)
            told[total] = list(self._flags(total, found, doubted, start))
            names = [*quality.split(found[total][1]), *(flag.name for flag in told[total])]
            self.marks[number][rows[number], 1] = quality.joined(names)

        summing, method = _matrix(sums, len(self.names)), BOTTOM_UP
        if trusted and position:
            errors = self._errors(*position, sound)
            constraints = csr_array(eye_array(len(self.names)) - summing)[trusted]
            if validates(errors, constraints, summing):
                moved = values - gain(errors, constraints) @ (constraints @ values)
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

        for total, members in self.hierarchy.members.items():
            each = [terms_of(member) for member in members]
            terms[total] = None if None in each else [n for own in each for n in own or ()]
        return {self.places[name]: own for name, own in terms.items() if own and name in found}

    def _expected(self, name: str, start: pd.Timestamp) -> bool:
        part = self.hierarchy.parts.get(name)
        return not part or part.first < start <= (part.last or start)

    def _doubted(self, total: str, found: Mapping[str, Sequence[str]], values: Floats) -> list[str]:
        """Its marked members, if they are more than a small part of it."""
        leaves = [name for name in self.hierarchy.leaves[total] if name in found]
        parts = self.hierarchy.parts
        sizes = {name: parts[name].size if name in parts else 0 for name in leaves}
        marked = [name for name in leaves if any(found[name])]
        weight = sum(max(sizes[n], np.abs(values[self.places[n]]).mean()) for n in marked)
        return marked if weight > SMALL * sum(sizes.values()) else []

    def _flags(
        self,
        total: str,
        found: Mapping[str, Sequence[str]],
        doubted: list[str],
        start: pd.Timestamp,
    ) -> Iterator[QualityFlag]:
        leaves = self.hierarchy.leaves[total]
        if missing := [n for n in leaves if n not in found and self._expected(n, start)]:
            text = f"There is no forecast of {some(missing)}, so the total is more than the rest."
            yield QualityFlag(quality.MEMBER_MISSING, text)
        # A new series is no mishap, so it counts only by its size.
        fell = [n for n in leaves if n in found and found[n][0] not in ("", quality.BORROWED)]
        if fell := [*dict.fromkeys([*fell, *(name for name in doubted if found[name][0])])]:
            yield QualityFlag(quality.MEMBER_FALLBACK, f"It holds a fallback for {some(fell)}.")
        if warned := [name for name in doubted if found[name][1]]:
            yield QualityFlag(
                quality.MEMBER_WARNING, f"It holds a doubtful forecast of {some(warned)}."
            )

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


def gain(errors: Floats, constraints: csr_array) -> Floats:
    """By series and constraint: the share of a total's excess over its members that each gives up.

    `errors` are by forecast, lead and series. A row of `constraints` has 1 for a total and -1 for
    each of its members.
    """
    seen = ~np.isnan(errors)
    errors, counts = np.nan_to_num(errors), seen.sum(axis=(0, 1)).clip(1)
    limit = CLIP * np.abs(errors).sum(axis=(0, 1)) / counts
    errors = errors.clip(-limit, limit)
    sizes = np.sqrt(np.square(errors).sum(axis=(0, 1)) / counts)
    scaled = errors / np.where(sizes > 0, sizes, 1)
    scaled *= np.sqrt(scaled[..., 0].size / counts)  # A missing error must not shrink the variance.
    weight, rows = shrinkage(scaled), scaled.reshape(-1, scaled.shape[-1]) * sizes
    spread = weight * (constraints * sizes**2).toarray().T
    spread += (1 - weight) * rows.T @ (constraints @ rows.T).T / len(rows)
    # On one scale, or a small substation would vanish beside its territory.
    inner = constraints @ spread
    scale = np.sqrt(np.where(inner.diagonal() > 0, inner.diagonal(), 1))
    inverse = np.linalg.pinv(inner / np.outer(scale, scale), hermitian=True)
    return np.asarray(spread @ (inverse / np.outer(scale, scale)))


def shrinkage(scaled: Floats) -> float:
    """How far to move the correlations towards zero (Schäfer and Strimmer 2005).

    The errors of one forecast are alike, so each forecast counts as one observation.
    """
    count, leads, _ = scaled.shape
    each = sum(_off_diagonal(one) for one in scaled) / leads**2
    mean = _off_diagonal(scaled.reshape(count * leads, -1)) / (count * leads) ** 2
    variance = (each / count - mean) / max(count - 1, 1)
    return float(np.clip(variance / mean, 0, 1)) if mean > 0 else 1


def _off_diagonal(rows: Floats) -> float:
    """The sum of squares of `rows.T @ rows` beside its diagonal."""
    gram = rows.T @ rows if rows.shape[1] < len(rows) else rows @ rows.T
    return float(np.square(gram).sum() - np.square(np.square(rows).sum(axis=0)).sum())


def validates(errors: Floats, constraints: csr_array, summing: csr_array) -> bool:
    """Whether MinT keeps up with bottom-up on each half of `errors`, when learned from the other.

    `summing` turns all series into the sums of their lowest members. The totals together count as
    much as those members.
    """
    if len(errors) < 2 * ENOUGH:
        return False
    halves = np.array_split(errors, 2)
    sizes = np.zeros((2, errors.shape[-1]))
    for learned, judged in (halves, halves[::-1]):
        own = np.nan_to_num(judged.reshape(-1, errors.shape[-1])).T
        moved = own - gain(learned, constraints) @ (constraints @ own)
        sizes += [np.abs(summing @ each).sum(axis=1) for each in (moved, own)]
    ratios = np.divide(sizes[0], sizes[1], out=np.ones(sizes.shape[1]), where=sizes[1] > 0)
    lowest = summing.diagonal() > 0
    return bool((ratios[lowest].mean() + ratios[~lowest].mean()) / 2 < 1 + MARGIN)
