"""What all selectors share: reading the candidates, and scikit-learn's interface."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from lagwise.arrays import Bools, Floats, Ints
from lagwise.errors import InputError
from lagwise.features.lagmatrix import MAX_CELLS, LagMatrix, reads_marked
from lagwise.models.kernels import Relevance
from lagwise.options import check_options

_CELLS_AT_ONCE = 1 << 21
Covariates = Literal["keep", "select"]
"""Whether the columns that are not lags pass untested, or compete with the lags."""
Validate = Callable[[Ints], float]
"""The validation error of a model on the columns given."""
Choice = tuple[Ints, Floats]
"""The chosen columns, best first, and a score for every column."""


@dataclass(frozen=True)
class Candidates:
    """A matrix with, for each column, its name and its lag; a covariate's lag is 0."""

    matrix: LagMatrix | Floats
    names: list[str]
    lags: Ints

    @classmethod
    def of_lag_matrix(cls, matrix: LagMatrix) -> "Candidates":
        """The columns of `matrix`, still not built."""
        return cls(matrix, matrix.names, np.pad(matrix.lags, (0, len(matrix.extra_names))))

    @classmethod
    def of_array(cls, matrix: Floats, names: Sequence[str] = ()) -> "Candidates":
        """Columns named `lag_<k>` are lags. If none is, they count as lags 1, 2, 3 and so on."""
        matches = [re.fullmatch(r"lag_(\d+)", name) for name in names]
        if any(matches):
            return cls(matrix, list(names), np.array([int(m[1]) if m else 0 for m in matches]))
        lags = np.arange(1, matrix.shape[1] + 1)
        return cls(matrix, list(names) or [f"lag_{lag}" for lag in lags], lags)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lags)

    def take(self, columns: Ints) -> "Candidates":
        """The candidates at `columns`, which must be ascending."""
        lazy = self.matrix
        matrix = lazy.take(columns) if isinstance(lazy, LagMatrix) else lazy[:, columns]
        return Candidates(matrix, [self.names[column] for column in columns], self.lags[columns])

    def take_rows(self, which: Any) -> "Candidates":
        """The same columns at some rows: a slice, a mask or ascending indices."""
        lazy = self.matrix
        matrix = lazy.take_rows(which) if isinstance(lazy, LagMatrix) else lazy[which]
        return Candidates(matrix, self.names, self.lags)

    def dense(self) -> Floats:
        """The whole matrix, built."""
        return np.asarray(self.matrix)

    def blocks(self) -> Iterator[Floats]:
        """The matrix from left to right, a few megabytes at a time."""
        step = max(1, _CELLS_AT_ONCE // len(self.matrix))
        for start in range(0, self.width, step):
            yield self.take(np.arange(start, min(start + step, self.width))).dense()

    def for_selector(self) -> LagMatrix | pd.DataFrame:
        """These candidates as another selector's `X`, each column keeping its lag."""
        if isinstance(self.matrix, LagMatrix):
            return self.matrix
        pairs = zip(self.names, self.lags, strict=True)
        return pd.DataFrame(self.matrix, columns=[f"lag_{k}" if k else name for name, k in pairs])


@runtime_checkable
class InputSelector(Protocol):
    """What Lagwise asks of a selector; `Selector` describes the attributes.

    If `fit` takes `validate`, it gets the validation error. If it takes `phases` and `bends`, it
    gets the model's own training rows.
    """

    order_: Ints
    scores_: Floats
    diagnostics_: dict[str, pd.DataFrame]
    notes_: list[str]
    relevance_: Relevance | None

    def fit(self, X: LagMatrix | ArrayLike, y: ArrayLike) -> Self: ...


class Selector(SelectorMixin, BaseEstimator):
    """Chooses columns of a `LagMatrix`, an array or a DataFrame, whose rows are in time order.

    A subclass supplies `_choose`. After `fit`:

    - `order_`: the chosen columns, best first, then the covariates that were kept; never empty.
    - `scores_`: one per column; NaN where the method gave none.
    - `diagnostics_`: tables that explain the choice, by name.
    - `notes_`: sentences on any limit that was met.
    - `relevance_`: the inputs' weights for the model to take over, if it learned any.
    """

    covariates: Covariates = "keep"
    relevance_: Relevance | None = None

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        raise NotImplementedError

    def fit(self, X: LagMatrix | ArrayLike, y: ArrayLike) -> Self:
        """Choose the columns of `X` that predict `y`. Neither needs scaling."""
        candidates, target = self._read(X, y)
        tested = self._tested(candidates)
        return self._record(tested, lambda: self._choose(candidates.take(tested), target))

    def _read(self, X: LagMatrix | ArrayLike, y: ArrayLike) -> tuple[Candidates, Floats]:
        check_options(self)
        self.notes_: list[str] = []
        self.diagnostics_: dict[str, pd.DataFrame] = {}
        if not isinstance(X, LagMatrix):
            matrix, target = validate_data(
                self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
            )
            names = getattr(self, "feature_names_in_", ())
            return Candidates.of_array(matrix, list(names)), target.astype(float)
        target = np.asarray(y, dtype=float)
        _check_lag_matrix(X, target)
        self.n_features_in_ = X.shape[1]
        self.feature_names_in_ = np.array(X.names, dtype=object)
        return Candidates.of_lag_matrix(X), target

    def _tested(self, candidates: Candidates) -> Ints:
        return np.flatnonzero((candidates.lags > 0) | (self.covariates == "select"))

    def _record(self, tested: Ints, choose: Callable[[], Choice]) -> Self:
        """Store the choice among the `tested` columns; the others are kept."""
        self.scores_ = np.full(self.n_features_in_, np.nan)
        self.order_ = np.setdiff1d(np.arange(self.n_features_in_), tested)
        if len(tested):
            order, self.scores_[tested] = choose()
            self.order_ = np.concatenate([tested[order], self.order_])
        return self

    def _latest(
        self, candidates: Candidates, y: Floats, max_rows: int = MAX_CELLS, *, built: bool = False
    ) -> tuple[Candidates, Floats]:
        """The latest `max_rows` rows; fewer if the matrix is to be `built` and would not fit."""
        count = min(max_rows, MAX_CELLS // candidates.width) if built else max_rows
        if len(y) <= count:
            return candidates, y
        self.notes_.append(f"{type(self).__name__} used the latest {count:,} of {len(y):,} rows.")
        return candidates.take_rows(slice(-count, None)), y[-count:]

    def _refuse_wider(self, candidates: Candidates, limit: int) -> None:
        if candidates.width > limit:
            raise InputError(
                f"{type(self).__name__} takes at most {limit:,} candidates, and got "
                f"{candidates.width:,}. Offer fewer lags, or put a correlation filter before it."
            )

    def _passing(self, merit: Floats, threshold: float, count: int | None = None) -> Ints:
        """The best `count` columns that reach `threshold`; the best one if none does."""
        ranked = np.argsort(-merit, kind="stable")
        passed = int(np.sum(merit >= threshold))
        if not passed:
            self.notes_.append(
                f"No input reached {type(self).__name__}'s threshold of {threshold:g}, so the "
                f"best one was kept ({merit[ranked[0]]:.3g})."
            )
        return ranked[: max(1, passed)][:count]

    def transform(self, X: Any) -> Any:
        """The chosen columns, in their order in `X`. Only these are built from a `LagMatrix`."""
        if not isinstance(X, LagMatrix):
            return super().transform(X)
        columns = self.get_support(indices=True)
        if X.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {X.shape[1]} columns; the fit had {self.n_features_in_}.")
        return np.asarray(X.take(columns))

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self, "order_")
        return np.isin(np.arange(self.n_features_in_), self.order_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _check_lag_matrix(matrix: LagMatrix, y: Floats) -> None:
    if y.shape != (len(matrix),):
        raise ValueError(f"y has shape {y.shape}; X has {len(matrix)} rows.")
    if len(y) < 2:
        raise InputError(f"Selection needs 2 rows or more, and got {len(y)}. Give more history.")
    holes = reads_marked(~np.isfinite(matrix.values), matrix.rows, matrix.lags)
    if holes.any() or not (np.isfinite(y).all() and np.isfinite(matrix.extra).all()):
        raise InputError("The rows to select on hold missing values. Fill them, or drop the rows.")
