"""Selection by the Lasso (Tibshirani 1996), as Che, Xian and Zhang (2021) use it."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import TimeSeriesSplit

from lagwise.arrays import Floats
from lagwise.features.scaling import fit_scaling
from lagwise.options import Count, Flag, Positive
from lagwise.selection.base import Candidates, Choice, Covariates, Selector

_MAX_CANDIDATES = 4000
_FOLDS = 3


@dataclass(kw_only=True, eq=False, repr=False)
class LassoSelector(Selector):
    """Keeps the inputs with a coefficient other than zero; the coefficients are the scores.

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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            lasso.fit(inputs, y)
        self.alpha_ = float(getattr(lasso, "alpha_", alpha))
        self.n_iter_ = max(1, int(lasso.n_iter_))
        return np.asarray(lasso.coef_)
