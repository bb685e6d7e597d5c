"""Filters that judge each candidate alone (Yu, Park and Kim 2018, section 3.1)."""

from numbers import Real
from typing import ClassVar

import numpy as np
from sklearn.feature_selection import mutual_info_regression

from lagwise import options
from lagwise.arrays import Floats, Ints
from lagwise.features.scaling import fit_scaling
from lagwise.options import Allowed
from lagwise.selection.base import Choice, Covariates, Selector
from lagwise.selection.candidates import Candidates


def correlations(candidates: Candidates, y: Floats) -> Floats:
    """Pearson's correlation of each column with `y`; 0 where either is constant."""
    target = fit_scaling("standard", y).apply(y) / len(y)
    parts = [target @ fit_scaling("standard", block).apply(block) for block in candidates.blocks()]
    return np.concatenate(parts)


class _Filter(Selector):
    threshold: float
    share: float | None
    _rules: ClassVar = {
        "threshold": Allowed(Real, high=1),
        "share": Allowed(Real, high=1, above_low=True, also=(None,)),
        "neighbours": options.COUNT,
        "max_rows": options.COUNT,
    }

    def _cut(self, merit: Floats) -> Ints:
        if self.share is None:
            return self._passing(merit, self.threshold)
        return self._passing(merit, 0.0, max(1, round(self.share * len(merit))))


class CorrelationFilter(_Filter):
    """Keeps the inputs whose correlation with the target, of either sign, reaches `threshold`.

    With `share` it keeps that share of the candidates instead, the best.
    """

    def __init__(
        self, *, threshold: float = 0.8, share: float | None = None, covariates: Covariates = "keep"
    ) -> None:
        self.threshold = threshold
        self.share = share
        self.covariates = covariates

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        scores = correlations(candidates, y)
        return self._cut(np.abs(scores)), scores


class MutualInformationFilter(_Filter):
    """The same by mutual information (Kraskov et al. 2004), as a share of the best input's."""

    def __init__(
        self,
        *,
        threshold: float = 0.6,
        share: float | None = None,
        neighbours: int = 3,
        max_rows: int = 5000,
        covariates: Covariates = "keep",
        random_state: int | None = 0,
    ) -> None:
        self.threshold = threshold
        self.share = share
        self.neighbours = neighbours
        self.max_rows = max_rows
        self.covariates = covariates
        self.random_state = random_state

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        candidates, y = self._latest(candidates, y, self.max_rows)
        neighbours = min(self.neighbours, len(y) - 1)
        information = np.concatenate(
            [
                mutual_info_regression(
                    block, y, n_neighbors=neighbours, random_state=self.random_state
                )
                for block in candidates.blocks()
            ]
        )
        scores = fit_scaling("max", information).apply(information)
        return self._cut(scores), scores
