"""A quick search for the blend of weather stations that explains the load best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats

KNOTS = (-0.8, 0.0, 0.8)
"""Deviations from the mean at which the weather's effect may bend."""
RIDGE = 1.0
PICKS = 12
PATIENCE = 2


@dataclass(frozen=True, eq=False)
class SlotRegression:
    """One slot's ridge regression of load on some fixed inputs and on a blend's."""

    fixed: Floats
    """With a last column for the load."""
    projection: Floats
    stations: Floats
    """By station, row and input."""

    @classmethod
    def of(cls, fixed: Floats, stations: Floats, y: Floats) -> "SlotRegression":
        fixed = np.column_stack([_standard(fixed), np.full(len(y), 100.0)])
        projection = np.linalg.solve(fixed.T @ fixed + RIDGE * np.eye(fixed.shape[1]), fixed.T)
        return cls(np.column_stack([fixed, y - y.mean()]), projection, stations)

    def error(self, shares: Floats) -> float:
        """The sum of absolute errors. Every blend has as many terms, so their fits compare."""
        used = np.flatnonzero(shares)
        terms = bent(np.tensordot(shares[used], self.stations[used], 1))
        table = np.column_stack([terms, self.fixed[:, -1]])
        table -= self.fixed[:, :-1] @ (self.projection @ table)
        X, y = table[:, :-1], table[:, -1]
        slopes = np.linalg.solve(X.T @ X + RIDGE * np.eye(X.shape[1]), X.T @ y)
        return float(np.abs(y - X @ slopes).sum())


def bent(X: Floats) -> Floats:
    """The columns, standardised, and their excess over each knot."""
    points = _standard(X)
    return np.column_stack([points, *(np.maximum(points - knot, 0) for knot in KNOTS)])


def search_blend(slots: Sequence[SlotRegression]) -> tuple[Floats, Floats]:
    """Each station's error alone, and its share in the best blend.

    Stations are added one at a time, and may be added again (Caruana and others 2004).
    """
    each = np.eye(len(slots[0].stations))

    def errors_after(counts: Floats) -> Floats:
        blends = (counts + each) / (counts.sum() + 1)
        return np.array([sum(slot.error(shares) for slot in slots) for shares in blends])

    counts = np.zeros(len(each))
    alone = errors = errors_after(counts)
    best, least = counts, np.inf
    while True:
        counts = counts + each[np.argmin(errors)]
        if errors.min() < least * (1 - 1e-4):
            best, least = counts, errors.min()
        if counts.sum() >= min(PICKS, best.sum() + PATIENCE + 2 * (best.sum() == 1)):
            return alone, best / best.sum()
        errors = errors_after(counts)


def _standard(X: Floats) -> Floats:
    deviation = X.std(axis=0)
    return np.asarray((X - X.mean(axis=0)) / np.where(deviation > 1e-9, deviation, np.inf))
