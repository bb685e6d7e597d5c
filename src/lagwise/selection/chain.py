"""Selectors in a row, each choosing among what the one before it kept."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import has_fit_parameter

from lagwise.arrays import Ints
from lagwise.features.lagmatrix import LagMatrix
from lagwise.selection import SELECTORS
from lagwise.selection.base import Selector, Validate


class Chain(Selector):
    """Runs `selectors` in turn; with none it keeps every column.

    The order is the last selector's. A column's score comes from the last selector that scored
    it. The fitted selectors are in `selectors_`.
    """

    def __init__(self, selectors: Sequence[Selector] = ()) -> None:
        self.selectors = selectors

    def fit(self, X: LagMatrix | ArrayLike, y: ArrayLike, validate: Validate | None = None) -> Self:
        """Fit each selector, passing `validate` to those that take it."""
        candidates, target = self._read(X, y)
        self.order_: Ints = np.arange(candidates.width)
        self.scores_ = np.full(candidates.width, np.nan)
        # Not `clone`, which would deep-copy whatever a progress callback is bound to.
        self.selectors_ = [copy(selector) for selector in self.selectors]
        for number, selector in enumerate(self.selectors_, start=1):
            left = np.sort(self.order_)
            extra = {}
            if validate is not None and has_fit_parameter(selector, "validate"):
                extra["validate"] = partial(_validate_among, validate, left)
            selector.fit(candidates.take(left).for_selector(), target, **extra)
            self.order_ = left[selector.order_]
            scored = ~np.isnan(selector.scores_)
            self.scores_[left[scored]] = selector.scores_[scored]
            self.notes_ += selector.notes_
            for name, table in selector.diagnostics_.items():
                self.diagnostics_[f"{name}_{number}" if name in self.diagnostics_ else name] = table
        return self


def _validate_among(validate: Validate, among: Ints, columns: Ints) -> float:
    """`validate` for `columns` that are counted within `among`."""
    return validate(among[columns])


def build_chain(steps: Sequence[tuple[str, Mapping[str, Any]]], **offered: Any) -> Selector:
    """One selector from a recipe's steps, each a name in `SELECTORS` and its parameters."""
    selectors: list[Selector] = [SELECTORS.build(name, params, **offered) for name, params in steps]
    return selectors[0] if len(selectors) == 1 else Chain(selectors)
