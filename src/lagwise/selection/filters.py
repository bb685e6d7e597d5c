"""Filters that judge each candidate alone (Yu, Park and Kim 2018, section 3.1)."""

from dataclasses import dataclass

import numpy as np
from sklearn.feature_selection import mutual_info_regression

from lagwise.arrays import Floats, Ints
from lagwise.features.scaling import fit_scaling
from lagwise.options import Count, Fraction, Share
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

    def _cut(self, merit: Floats) -> Ints:
        if self.share is None:
            return self._passing(merit, self.threshold)
        return self._passing(merit, 0.0, max(1, round(self.share * len(merit))))


@dataclass(kw_only=True, eq=False, repr=False)
class CorrelationFilter(_Filter):
    """Keeps the inputs whose correlation with the target, of either sign, reaches `threshold`.

    With `share` it keeps that share of the candidates instead, the best.
    """

    threshold: Fraction = 0.8
    share: Share | None = None
    covariates: Covariates = "keep"

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        scores = correlations(candidates, y)
        return self._cut(np.abs(scores)), scores


@dataclass(kw_only=True, eq=False, repr=False)
class MutualInformationFilter(_Filter):
    """The same by mutual information (Kraskov et al. 2004), as a share of the best input's."""

    threshold: Fraction = 0.6
    share: Share | None = None
    neighbours: Count = 3
    max_rows: Count = 5000
    covariates: Covariates = "keep"
    random_state: int | None = 0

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
