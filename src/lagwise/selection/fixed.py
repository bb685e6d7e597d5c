"""Lags named in advance, and the eight sets of Valente and Maldonado (2020, table 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.selection.base import Choice, Selector
from lagwise.selection.candidates import Candidates
from lagwise.selection.filters import correlations


def published_lags(number: int, seasons: Sequence[int]) -> list[int]:
    """Set `number` of table 3; each set holds the one before it.

    Sets 1 and 2 are the latest one and three values. Each further set adds four lags, starting a
    day back, then one to four weeks back, then a year back. For daily data the year takes the
    day's place (table 4); for monthly data it takes both the day's and the week's.

    >>> published_lags(3, (48, 336))
    [1, 2, 3, 48, 49, 50, 51]
    """
    week = seasons[-1]
    first = 365 if tuple(seasons) == (7,) else seasons[0]
    starts = [first, week, 2 * week, 3 * week, 4 * week]
    if len(seasons) > 1:
        starts.append(round(365.25 * first))
    groups = [[1], [2, 3], *(list(range(start, start + 4)) for start in starts)]
    if number > len(groups):
        raise InputError(f"Lag set {number} needs a step shorter than a day. Choose from 1 to 7.")
    return list(dict.fromkeys(lag for group in groups[:number] for lag in group))


@dataclass(kw_only=True, eq=False, repr=False)
class FixedLags(Selector):
    """Keeps `lags`, counted in steps, or else the published set number `lag_set`.

    The scores are correlations with the target, for information. Covariates are kept.
    """

    lags: Sequence[int] | None = None
    lag_set: Annotated[int, Field(ge=1, le=8)] = 1
    seasons: Sequence[int] = (24, 168)

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        wanted = published_lags(self.lag_set, self.seasons) if self.lags is None else self.lags
        if np.ndim(wanted) != 1 or np.asarray(wanted).dtype.kind not in "iu":
            raise InputError(f"FixedLags: lags is {wanted!r}. Give a list like [1, 24, 168].")
        column_of = {lag: column for column, lag in enumerate(candidates.lags.tolist())}
        for lag in wanted:
            if lag not in column_of:
                raise InputError(
                    f"Lag {lag} is not among the {candidates.width:,} candidate lags "
                    f"({min(column_of)} to {max(column_of)}). Add it to the candidates."
                )
        order = np.array([column_of[lag] for lag in dict.fromkeys(wanted)])
        scores = np.full(candidates.width, np.nan)
        scores[np.sort(order)] = correlations(candidates.take(np.sort(order)), y)
        return order, scores
