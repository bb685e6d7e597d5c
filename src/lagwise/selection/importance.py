"""What each lag is worth: how often resamples select it, and how the error rises without it.

Both come from one ridge regression for each slot, on the lags and the other inputs. It needs no
refit to leave a lag out, so it costs a small part of what the model itself would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import stdtrit

from lagwise.arrays import Floats, Ints
from lagwise.features.scaling import fit_scaling

FIGURES = {"rank": "Int64", "frequency": "float64", "error_rise": "float64", "margin": "float64"}
RESAMPLES = 50
RIDGE, LAG_RIDGE = 3.0, 0.1
"""On standardised columns: the other inputs, and the lags."""
HUBER = 2.0
"""In the resamples, a row's error counts linearly beyond this many median errors."""


@dataclass(frozen=True, eq=False)
class Slot:
    """The rows of one regression, in time order."""

    lags: Floats
    others: Floats
    y: Floats
    week: Ints
    stretch: Ints
    """Each row's part of the validation period, from 0; -1 before it."""


def lag_importance(slots: Sequence[Slot], back: Callable[[Floats], Floats]) -> pd.DataFrame:
    """The `FIGURES` of each lag; empty if there are too few stretches to tell chance by.

    `back` turns the slots' `y` into load.
    """
    scored = [slot for slot in slots if (slot.stretch >= 0).any()]
    if not scored or len(rises := error_rises(scored, back)) < 2:
        return pd.DataFrame(index=range(slots[0].lags.shape[1]), columns=[*FIGURES])
    figures = ranks(rises), selection_frequency(slots), rises.mean(axis=0), margin(rises)
    return pd.DataFrame(dict(zip(FIGURES, figures, strict=True))).round(3)


def selection_frequency(slots: Sequence[Slot]) -> Floats:
    """The share of resamples that select each lag, after Yu, Park and Kim (2018, algorithm 2).

    A resample draws whole weeks, as days that follow each other are alike. Lags are added in the
    order of what they explain in the drawn weeks, while that lowers the error in the others.
    The draws are always the same, so that the figures depend on the data alone.
    """
    weeks = np.unique(np.concatenate([slot.week for slot in slots]))
    rows = [(_unexplained(slot), weeks.searchsorted(slot.week)) for slot in slots]
    random, picks = np.random.default_rng(0), np.zeros(slots[0].lags.shape[1])
    for _ in range(RESAMPLES):
        drawn = np.bincount(random.integers(len(weeks), size=len(weeks)), minlength=len(weeks))
        inside, outside = (
            np.array([_products(table, counts[week]) for table, week in rows])
            for counts in (drawn, drawn == 0)
        )
        picks[forward_selection(inside, outside)] += 1
    return picks / RESAMPLES


def forward_selection(inside: Floats, outside: Floats) -> list[int]:
    """The columns that are added, from each slot's products of columns. The last is the target.

    Adding one takes its part out of all others, as Gram and Schmidt do, in both sets of rows.
    """
    chosen: list[int] = []
    while len(chosen) < inside.shape[1] - 1:
        sizes = inside.diagonal(axis1=1, axis2=2)[:, :-1] + 1e-9
        gains = (inside[:, -1, :-1] ** 2 / sizes).sum(axis=0)
        gains[chosen] = -1
        best, before = int(gains.argmax()), outside[:, -1, -1].sum()
        slopes = (inside[:, best] / sizes[:, [best]])[:, :, None]
        inside = inside - slopes * inside[:, [best]]
        outside = outside - slopes * outside[:, [best]]
        outside = outside - outside[:, :, [best]] * slopes.mT
        if outside[:, -1, -1].sum() >= before:
            break
        chosen.append(best)
    return chosen


def _standard(X: Floats) -> Floats:
    return fit_scaling("standard", X).apply(X)


def _products(table: Floats, counts: np.ndarray) -> Floats:
    """Of each pair of columns, with each row counted so many times."""
    rows = table[counts > 0] * np.sqrt(counts[counts > 0], dtype=float)[:, None]
    return np.asarray(rows.T @ rows)


def _unexplained(slot: Slot) -> Floats:
    """The lags and the load, less what the other inputs explain, with odd rows weighed down."""
    others, table = _standard(slot.others), np.column_stack([slot.lags, slot.y])
    table -= table.mean(axis=0)
    products = others.T @ others + RIDGE * np.eye(others.shape[1])
    table -= others @ np.linalg.solve(products, others.T @ table)
    errors = np.abs(table[:, -1] - table[:, :-1] @ np.linalg.lstsq(table[:, :-1], table[:, -1])[0])
    limit = HUBER * np.median(errors) + 1e-12
    return np.asarray(table * np.sqrt(limit / np.maximum(errors, limit))[:, None])


def forecasts_without(slot: Slot) -> Floats:
    """By row of the stretches: the forecast without each lag in turn, and last that with all.

    Each stretch is forecast by a fit to the rows before it. With `P` the inverse of that fit's
    normal equations, leaving out column `j` moves its slopes `b` by `-P[j]·b[j] / P[j, j]`.
    """
    count, forecasts, seen = slot.lags.shape[1], [], 0
    X = np.column_stack([_standard(slot.lags), _standard(slot.others), np.ones(len(slot.y))])
    products = np.diag(np.repeat([LAG_RIDGE, RIDGE, 0], [count, slot.others.shape[1], 1]))
    for own in (slot.stretch == one for one in np.unique(slot.stretch[slot.stretch >= 0])):
        first = int(own.argmax())
        products, seen = products + X[seen:first].T @ X[seen:first], first
        sides = np.column_stack([np.eye(len(products), count), slot.y[:first] @ X[:first]])
        inverse, slopes = np.hsplit(cho_solve(cho_factor(products), sides), [count])
        moves = inverse * slopes[:count, 0] / inverse.diagonal()
        forecasts.append(X[own] @ np.column_stack([slopes - moves, slopes]))
    return np.concatenate(forecasts)


def error_rises(slots: Sequence[Slot], back: Callable[[Floats], Floats]) -> Floats:
    """By stretch and lag, how much the MAE rises without the lag, in percent."""
    stretch = np.concatenate([slot.stretch[slot.stretch >= 0] for slot in slots])
    actual = np.concatenate([slot.y[slot.stretch >= 0] for slot in slots])
    errors = np.abs(back(np.concatenate([*map(forecasts_without, slots)])) - back(actual)[:, None])
    sums = np.array([errors[stretch == one].sum(axis=0) for one in np.unique(stretch)])
    return np.asarray(100 * (sums[:, :-1] - sums[:, -1:]) / (sums[:, -1].mean() + 1e-12))


def margin(rises: Floats) -> Floats:
    """Half the 95% confidence interval of the mean over the stretches."""
    count = len(rises)
    return np.asarray(stdtrit(count - 1, 0.975) * rises.std(axis=0, ddof=1) / np.sqrt(count))


def ranks(rises: Floats) -> Ints:
    """From 1 for the largest rise. Lags share a rank while its first leads them by mere chance.

    From the first that may do no good at all, the rest share one.
    """
    order = np.argsort(-rises.mean(axis=0), kind="stable")
    found, first = np.empty(len(order), dtype=int), 0
    for place, lag in enumerate(order):
        leads = rises[:, [order[first]]] - np.c_[rises[:, lag], np.zeros(len(rises))]
        first = place if (leads.mean(axis=0) > margin(leads)).all() else first
        found[lag] = first + 1
    return found
