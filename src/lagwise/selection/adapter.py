"""A scikit-learn selector, such as `SelectKBest`, as one of Lagwise's."""

from dataclasses import dataclass

import numpy as np
from sklearn import feature_selection
from sklearn.base import clone
from sklearn.utils._param_validation import InvalidParameterError

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.selection.base import Choice, Selector
from lagwise.selection.candidates import Candidates
from lagwise.selection.filters import correlations


@dataclass(eq=False, repr=False)
class AdaptedSelector(Selector):
    """Lags and covariates compete, unscaled. The kept ones rank by their correlation."""

    selector: feature_selection.SelectorMixin

    covariates = "select"

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        candidates, y = self._latest(candidates, y, built=True)
        selector = clone(self.selector)
        # The default of scikit-learn's filters would take each load for a class.
        if selector.get_params().get("score_func") is feature_selection.f_classif:
            selector.set_params(score_func=feature_selection.f_regression)
        try:
            kept = selector.fit(candidates.dense(), y).get_support()
        except InvalidParameterError as error:
            raise InputError(f"select: {error}") from error
        scores = correlations(candidates, y)
        ranked = np.argsort(-np.abs(scores), kind="stable")
        if not kept.any():
            self.notes_.append(f"{type(selector).__name__} kept no input, so the best one stays.")
        return ranked[kept[ranked]] if kept.any() else ranked[:1], scores
