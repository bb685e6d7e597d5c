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
from lagwise.options import Options, check_options

_CELLS_AT_ONCE = 1 << 21
Covariates = Literal["keep", "select"]
"""Whether the columns that are not lags pass untested, or compete with the lags."""
Validate = Callable[[Ints], float]
"""The validation error of a model on the columns given."""
Choice = tuple[Ints, Floats]
"""The chosen columns, best first, and a score for every column."""


@dataclass(frozen=True)
class Candidates:
    """A matrix with the lag of each column; a covariate's lag is 0."""

    matrix: LagMatrix
    """Of an array or a DataFrame, it holds every column as an `extra` one."""
    lags: Ints

    @classmethod
    def of(cls, X: LagMatrix | Floats, names: Sequence[str] = ()) -> "Candidates":
        """In an array, columns named `lag_<k>` are lags. If none is, they are lags 1, 2, 3..."""
        if isinstance(X, LagMatrix):
            return cls(X, np.pad(X.lags, (0, len(X.extra_names))))
        named = [int(m[1]) if (m := re.fullmatch(r"lag_(\d+)", name)) else 0 for name in names]
        lags = np.array(named) if any(named) else np.arange(1, X.shape[1] + 1)
        names = names or [f"lag_{lag}" for lag in lags]
        return cls(LagMatrix((), np.arange(len(X)), (), X, names), lags)

    @property
    def names(self) -> list[str]:
        return self.matrix.names

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lags)

    def take(self, columns: Ints) -> "Candidates":
        """The candidates at `columns`, which must be ascending."""
        return Candidates(self.matrix.take(columns), self.lags[columns])

    def take_rows(self, which: Any) -> "Candidates":
        """The same columns at some rows: a slice, a mask or ascending indices."""
        return Candidates(self.matrix.take_rows(which), self.lags)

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
        if len(self.matrix.values):
            return self.matrix
        pairs = zip(self.names, self.lags, strict=True)
        return pd.DataFrame(self.dense(), columns=[f"lag_{k}" if k else name for name, k in pairs])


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


class Selector(Options, SelectorMixin, BaseEstimator):
    """Chooses columns of a `LagMatrix`, an array or a DataFrame, whose rows are in time order.

    A subclass supplies `_choose`. After `fit`:

    - `order_`: the chosen columns, best first, then the covariates that were kept; never empty.
    - `scores_`: one per column; NaN where the method gave none.
    - `diagnostics_`: tables that explain the choice, by name.
    - `notes_`: sentences on any limit that was met.
    - `relevance_`: the inputs' weights for the model to take over, if it learned any.
    """

    covariates = "keep"

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        raise NotImplementedError

    def fit(self, X: LagMatrix | ArrayLike, y: ArrayLike) -> Self:
        """Choose the columns of `X` that predict `y`. Neither needs scaling."""
        candidates, target = self._read(X, y)
        tested, kept = self._split(candidates)
        if len(tested):
            order, self.scores_[tested] = self._choose(candidates.take(tested), target)
            self.order_: Ints = np.concatenate([tested[order], kept])
        return self

    def _read(self, X: LagMatrix | ArrayLike, y: ArrayLike) -> tuple[Candidates, Floats]:
        check_options(self)
        if isinstance(X, LagMatrix):
            _check_lag_matrix(X, y := np.asarray(y, dtype=float))
            self.n_features_in_, self.feature_names_in_ = X.shape[1], np.array(X.names, object)
            matrix = X
        else:
            matrix, y = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=2)
        self._reset(self.n_features_in_)
        names = list(getattr(self, "feature_names_in_", ()))
        return Candidates.of(matrix, names), np.asarray(y, dtype=float)

    def _reset(self, width: int) -> None:
        """Begin a fit, with every column kept."""
        self.order_ = np.arange(width)
        self.scores_: Floats = np.full(width, np.nan)
        self.notes_: list[str] = []
        self.diagnostics_: dict[str, pd.DataFrame] = {}
        self.relevance_: Relevance | None = None

    def _split(self, candidates: Candidates) -> tuple[Ints, Ints]:
        """The columns that are tested, and the covariates that pass untested."""
        tested = (candidates.lags > 0) | (self.covariates == "select")
        return np.flatnonzero(tested), np.flatnonzero(~tested)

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
