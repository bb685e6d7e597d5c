"""Lags read from the autocorrelation and the partial autocorrelation."""

from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.features.scaling import fit_scaling
from lagwise.options import Count, Fraction
from lagwise.selection.base import Choice, Selector
from lagwise.selection.candidates import Candidates
from lagwise.selection.filters import correlations

_MAX_PACF_LAGS = 2000


@dataclass(kw_only=True, eq=False, repr=False)
class ACFPeaks(Selector):
    """The `count` highest peaks of the autocorrelation (Che, Xian and Zhang 2021).

    A peak is a lag that beats those of its two neighbours that are candidates. Lag 1 is never
    one, since lag 0 is beside it. Covariates are kept.
    """

    count: Count = 7

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        scores, lags = correlations(candidates, y), candidates.lags
        by_lag = np.full(lags.max() + 2, -np.inf)
        by_lag[0], by_lag[lags] = np.inf, scores
        peaks = np.flatnonzero((scores > by_lag[lags - 1]) & (scores >= by_lag[lags + 1]))
        if not len(peaks):
            self.notes_.append("The autocorrelation has no peak, so its highest lags were kept.")
            peaks = np.arange(len(lags))
        return peaks[np.argsort(-scores[peaks], kind="stable")][: self.count], scores


@dataclass(kw_only=True, eq=False, repr=False)
class PACFFilter(Selector):
    """Lags by their correlation with the target, once every shorter candidate is accounted for.

    It keeps at most `count` lags whose partial correlation reaches `threshold` in size; by
    default that is the 5% significance level, 1.96/√rows. Covariates are kept.
    """

    threshold: Fraction | None = None
    count: Count | None = None

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        self._refuse_wider(candidates, _MAX_PACF_LAGS)
        candidates, y = self._latest(candidates, y, built=True)
        by_lag = np.argsort(candidates.lags)
        table = np.column_stack([candidates.dense()[:, by_lag], y])
        triangle = np.asarray(np.linalg.qr(fit_scaling("standard", table).apply(table), mode="r"))
        # The last column holds y's part along each lag's own, new direction.
        parts = triangle[:, -1] * np.sign(np.diag(triangle))
        unexplained = np.sqrt(np.cumsum(triangle[::-1, -1] ** 2)[::-1])
        partial = parts / np.maximum(unexplained, 1e-6 * np.sqrt(len(y)))
        scores = np.zeros(candidates.width)
        scores[by_lag[: len(partial)]] = partial[: candidates.width]
        threshold = 1.96 / np.sqrt(len(y)) if self.threshold is None else self.threshold
        return self._passing(np.abs(scores), threshold, self.count), scores
