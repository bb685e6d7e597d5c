"""Selectors in a row, each choosing among what the one before it kept."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import feature_selection
from sklearn.base import clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils._param_validation import InvalidParameterError
from sklearn.utils.validation import has_fit_parameter

from lagwise.arrays import Floats, Ints
from lagwise.errors import InputError
from lagwise.features.lagmatrix import LagMatrix
from lagwise.methods import SELECTORS
from lagwise.selection.base import Candidates, Choice, InputSelector, Selector, Validate
from lagwise.selection.filters import correlations


class Chain(Selector):
    """Runs selectors in turn; with none it keeps every column.

    The order is the last selector's. A column's score comes from the last selector that scored
    it. The fitted selectors are in `selectors_`.

    Args:
        selectors: Lagwise's or scikit-learn's.

    >>> load = np.sin(np.arange(500) * np.pi / 12)
    >>> candidates = LagMatrix(load, rows=np.arange(48, 500), lags=np.arange(1, 49))
    >>> steps = [SELECTORS.build("acf", {"count": 2}), SELECTORS.build("fixed", {"lags": [24]})]
    >>> Chain(steps).fit(candidates, load[48:]).get_feature_names_out().tolist()
    ['lag_24']
    """

    selectors: Sequence[InputSelector | SelectorMixin] = field(default=(), kw_only=False)

    def fit(self, X: LagMatrix | ArrayLike, y: ArrayLike, validate: Validate | None = None) -> Self:
        """Fit each selector, passing `validate` to those that take it."""
        candidates, target = self._read(X, y)

        def fit_on(selector: InputSelector, left: Ints) -> Ints:
            extra = {}
            if validate is not None and has_fit_parameter(selector, "validate"):
                extra["validate"] = lambda columns: validate(left[columns])
            selector.fit(candidates.take(left).for_selector(), target, **extra)
            return left

        return self.fit_with(fit_on, candidates.width)

    def fit_with(self, fit_on: Callable[[InputSelector, Ints], Ints], width: int) -> Self:
        """Choose among `width` columns, where the caller makes each selector's rows.

        `fit_on` fits a selector on the columns that are left, and returns the number of each
        column that it saw: -1 for one that was only shown beside them.
        """
        self._reset(width)
        self.selectors_ = list(map(_own_copy, self.selectors))
        for number, selector in enumerate(self.selectors_, start=1):
            left = np.sort(self.order_)
            seen = fit_on(selector, left)
            chosen = seen[selector.order_]
            self.order_ = chosen[chosen >= 0] if (chosen >= 0).any() else left[:1]
            scored = ~np.isnan(selector.scores_) & (seen >= 0)
            self.scores_[seen[scored]] = selector.scores_[scored]
            self.notes_ += selector.notes_
            self.relevance_ = selector.relevance_ or self.relevance_
            for name, table in selector.diagnostics_.items():
                self.diagnostics_[f"{name}_{number}" if name in self.diagnostics_ else name] = table
        return self


def _own_copy(selector: InputSelector | SelectorMixin) -> InputSelector:
    if isinstance(selector, SelectorMixin) and not isinstance(selector, Selector):
        return AdaptedSelector(selector=selector)
    # Not `clone`, which would deep-copy whatever a progress callback is bound to.
    return copy(selector)


def build_chain(steps: Sequence[tuple[str, Mapping[str, Any]]], **offered: Any) -> Chain:
    """The chain of a recipe's steps, each a name in `SELECTORS` and its parameters."""
    for name, _ in steps:
        if not issubclass(SELECTORS.load(name), SelectorMixin):
            raise InputError(f"select: {name!r} is no selector of Lagwise's or scikit-learn's.")
    return Chain([SELECTORS.build(name, params, **offered) for name, params in steps])


class AdaptedSelector(Selector):
    """Lags and covariates compete, unscaled. The kept ones rank by their correlation."""

    selector: SelectorMixin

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
