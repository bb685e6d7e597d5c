"""Quantiles from out-of-sample errors: normalised conformal prediction, per lead time.

An error is divided by the size that errors had lately at its lead. The quantiles of those ratios,
times today's size, give the interval. Both adapt as errors arrive, and neither sees the future.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from lagwise.arrays import Floats, Ints

QUANTILES = {"q05": 0.05, "q10": 0.10, "q50": 0.50, "q90": 0.90, "q95": 0.95}
MEMORY = 365
"""Forecasts whose errors give the quantiles."""
SLOW, FAST = 60, 7
"""Forecasts whose errors give the size by lead, and the recent swell or lull."""
ENOUGH = 100
"""Errors that a lead needs to have quantiles of its own."""


@dataclass(frozen=True, eq=False)
class Record:
    """Past out-of-sample forecasts, oldest first: a row for each origin, a column for each lead."""

    start: Ints
    """Each origin's first position, counted from 1970."""
    forecast: Floats
    actual: Floats
    size: Floats
    """The size of error that was expected when the forecast was made."""

    @classmethod
    def empty(cls, horizon: int) -> "Record":
        none = np.empty((0, horizon))
        return cls(np.empty(0, dtype=np.int64), none, none, none)

    def __getitem__(self, which: object) -> "Record":
        rows = np.arange(len(self.start))[which]  # type: ignore[call-overload]
        return Record(self.start[rows], self.forecast[rows], self.actual[rows], self.size[rows])

    def targets(self) -> Ints:
        return self.start[:, None] + np.arange(self.forecast.shape[1])

    def extended(
        self, start: Ints, cutoff: Ints, forecast: Floats, measured: Floats, epoch: int
    ) -> tuple["Record", Floats]:
        """The record with more forecasts, and their quantiles by origin, lead and level.

        `start` and `cutoff` are positions in `measured`, whose first is `epoch` steps from 1970.
        """
        old = self[self.start < start[0] + epoch]
        blank = np.full_like(forecast, np.nan)
        record = Record(
            np.r_[old.start, start + epoch],
            np.r_[old.forecast, forecast],
            np.r_[old.actual, blank],
            np.r_[old.size, blank],
        )
        targets = record.targets() - epoch
        fresh = np.isnan(record.actual) & (targets >= 0) & (targets < len(measured))
        record.actual[fresh] = measured[targets[fresh]]
        errors = record.actual - record.forecast
        quantiles = np.empty((*forecast.shape, len(QUANTILES)))
        for number, row in enumerate(range(len(old.start), len(record.start))):
            past = slice(max(0, row - MEMORY), row)
            arrived = np.where(targets[past] < cutoff[number], errors[past], np.nan)
            record.size[row] = _size(arrived)
            # The first forecasts had no errors to go by; today's size stands in for theirs.
            sizes = np.where(np.isnan(record.size[past]), record.size[row], record.size[past])
            offsets = _quantiles(arrived / sizes) * record.size[row][:, None]
            quantiles[number] = forecast[number][:, None] + offsets
        return record[-MEMORY - 1 :], quantiles

    def known_before(self, cutoff: int) -> "Record":
        """Without the readings from `cutoff` on, which is counted from 1970."""
        actual = np.where(self.targets() < cutoff, self.actual, np.nan)
        return Record(self.start, self.forecast, actual, self.size)


def _size(errors: Floats) -> Floats:
    """The expected absolute error at each lead; NaN if no error has arrived."""
    recent = np.abs(errors[~np.isnan(errors).all(axis=1)][-SLOW:])
    if len(recent) < min(FAST, len(errors)) / 2 or not len(recent):
        return np.full(errors.shape[1], np.nan)
    seen, total = ~np.isnan(recent), np.nan_to_num(recent)
    overall = max(total.sum() / seen.sum(), 1e-12)
    width = max(1, errors.shape[1] // 12) | 1
    sums, counts = (uniform_filter1d(part.sum(axis=0) * 1.0, width) for part in (total, seen))
    # One made-up error of the overall size keeps a lead with none from dividing by zero.
    by_lead = (sums + overall) / (counts + 1)
    swell = total[-FAST:].sum() / (seen[-FAST:] * by_lead).sum()
    return np.asarray(by_lead * (0.5 + 0.5 * swell))


def _quantiles(ratios: Floats) -> Floats:
    """By lead and level. Leads with few errors use those of all leads."""
    levels = np.array(list(QUANTILES.values()))
    count = (~np.isnan(ratios)).sum(axis=0)
    result = np.full((ratios.shape[1], len(levels)), np.nan)
    own = count >= ENOUGH
    if own.any():
        ordered = np.sort(ratios[:, own].T, axis=1)
        result[own] = np.take_along_axis(ordered, _rank(count[own, None], levels), axis=1)
    if count.any() and not own.all():
        result[~own] = np.sort(ratios[~np.isnan(ratios)])[_rank(count.sum(), levels)]
    return result


def _rank(count: Ints, levels: Floats) -> Ints:
    """The conformal rank of each level among `count` sorted values, rounded outwards."""
    exact = (count + 1) * levels
    return (
        np.clip(np.where(levels < 0.5, np.floor(exact), np.ceil(exact)), 1, count).astype(int) - 1
    )
