"""The simple selectors: by correlation, mutual information, ACF, PACF, the Lasso, or fixed lags."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import mutual_info_regression
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import TimeSeriesSplit

from lagwise.arrays import Floats, Ints
from lagwise.errors import InputError
from lagwise.features.scaling import fit_scaling
from lagwise.options import Count, Flag, Fraction, Positive, Share
from lagwise.selection.base import Candidates, Choice, Covariates, Selector

_MAX_PACF_LAGS = 2000
_MAX_CANDIDATES = 4000
_FOLDS = 3


def correlations(candidates: Candidates, y: Floats) -> Floats:
    """Pearson's correlation of each column with `y`; 0 where either is constant."""
    target = fit_scaling("standard", y).apply(y) / len(y)
    parts = [target @ fit_scaling("standard", block).apply(block) for block in candidates.blocks()]
    return np.concatenate(parts)


class _Filter(Selector):
    threshold: float
    share: Share | None = None
    covariates: Covariates = "keep"

    def _cut(self, merit: Floats) -> Ints:
        if self.share is None:
            return self._passing(merit, self.threshold)
        return self._passing(merit, 0.0, max(1, round(self.share * len(merit))))


class CorrelationFilter(_Filter):
    """Keeps the inputs whose correlation with the target, of either sign, reaches `threshold`.

    With `share` it keeps the best share of them instead (Yu, Park and Kim 2018, section 3.1).
    """

    threshold: Fraction = 0.8

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        scores = correlations(candidates, y)
        return self._cut(np.abs(scores)), scores


class MutualInformationFilter(_Filter):
    """The same by mutual information (Kraskov et al. 2004), as a share of the best input's."""

    threshold: Fraction = 0.6
    neighbours: Count = 3
    max_rows: Count = 5000
    random_state: int | None = 0

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        candidates, y = self._latest(candidates, y, self.max_rows)
        options = {
            "n_neighbors": min(self.neighbours, len(y) - 1),
            "random_state": self.random_state,
        }
        parts = [mutual_info_regression(block, y, **options) for block in candidates.blocks()]
        information = np.concatenate(parts)
        scores = fit_scaling("max", information).apply(information)
        return self._cut(scores), scores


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


class LassoSelector(Selector):
    """The Lasso (Tibshirani 1996), as Che, Xian and Zhang (2021) use it.

    It keeps the inputs with a coefficient other than zero; the coefficients are the scores.
    The objective is `mean(error²)/2 + alpha·Σ|coefficient|`. The paper's `alpha` of 10 is for
    unscaled load in MW. `alpha="cv"` chooses it on time-ordered folds, as does an `alpha` that
    leaves no input. Inputs rank by coefficient times deviation.
    """

    alpha: Positive | Literal["cv"] = 10.0
    standardise: Flag = False
    max_iter: Count = 10_000
    covariates: Covariates = "select"

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        self._refuse_wider(candidates, _MAX_CANDIDATES)
        candidates, y = self._latest(candidates, y, built=True)
        inputs = candidates.dense()
        if self.standardise:
            inputs = fit_scaling("standard", inputs).apply(inputs)
        coefficients = self._coefficients(inputs, y, self.alpha)
        if not coefficients.any() and self.alpha != "cv":
            coefficients = self._coefficients(inputs, y, "cv")
            self.notes_.append(
                f"The Lasso with alpha={self.alpha:g} kept no input at this load's scale, so "
                f"alpha={self.alpha_:.3g} was chosen by cross-validation."
            )
        if self.n_iter_ >= self.max_iter:
            self.notes_.append(f"The Lasso stopped at its cap of {self.max_iter:,} iterations.")
        effect = np.abs(coefficients) * inputs.std(axis=0)
        return self._passing(effect, np.finfo(float).tiny), coefficients

    def _coefficients(self, inputs: Floats, y: Floats, alpha: float | str) -> Floats:
        if alpha == "cv":
            folds = TimeSeriesSplit(_FOLDS) if len(y) > _FOLDS else len(y)
            lasso = LassoCV(alphas=30, cv=folds, max_iter=self.max_iter)
        else:
            lasso = Lasso(alpha, max_iter=self.max_iter, precompute=len(y) > inputs.shape[1])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            lasso.fit(inputs, y)
        self.alpha_ = float(getattr(lasso, "alpha_", alpha))
        self.n_iter_ = max(1, int(lasso.n_iter_))
        return np.asarray(lasso.coef_)
