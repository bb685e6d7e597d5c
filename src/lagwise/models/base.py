"""What regressors share: the row cap and checked inputs. Those with a kernel share more."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from lagwise.arrays import Floats
from lagwise.formats import check_format
from lagwise.models.kernels import Kernel, KernelKind, squared_norms
from lagwise.options import Count, Flag, NotNegative, Options, Positive, check_options

FORMAT = 1
MAX_ROWS = 6000
"""A kernel matrix of this many rows takes 288 MB."""
HUBER_PASSES = 8
_CELLS_AT_ONCE = 1 << 22


class RowRegressor(Options, RegressorMixin, BaseEstimator, ABC):
    """Rows are in time order: past `max_rows` only the latest are used, and `notes_` says so."""

    max_rows: Count = MAX_ROWS

    def _rows(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Begin a fit: check the options, and give the inputs, targets and weights to fit on."""
        check_options(self)
        inputs, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weights = _check_sample_weight(sample_weight, inputs, ensure_non_negative=True)
        self.notes_: list[str] = []
        if np.count_nonzero(weights) > self.max_rows:
            self.notes_ = [
                f"Each model was fitted on its latest {self.max_rows:,} rows (max_rows)."
            ]
        used = np.flatnonzero(weights)[-self.max_rows :]
        return inputs[used], target[used].astype(float), weights[used]

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted function at each row of `X`."""
        check_is_fitted(self)
        return self.predict_fast(validate_data(self, X, dtype=np.float64, reset=False))

    @abstractmethod
    def predict_fast(self, X: Floats) -> Floats:
        """`predict` for a float matrix that needs no checking, as in a recursive forecast."""

    def notes(self) -> list[str]:
        """Any limit that the fit met."""
        return self.notes_


class KernelRegressor(RowRegressor):
    """`f(x) = Σ dual_coef[i]·k(support[i], x) + coef·x + intercept`.

    A subclass supplies `_solve`. `gamma="scale"` is one over the inputs' summed variance; with
    `gamma_per_input` a numeric γ is divided by the number of inputs.
    """

    C: Positive = 1.0
    kernel: KernelKind = "rbf"
    gamma: Positive | Literal["scale"] = "scale"
    gamma_per_input: Flag = False
    degree: Count = 3
    coef0: NotNegative = 1.0
    _stored: ClassVar[tuple[str, ...]] = ("centre_", "support_vectors_", "dual_coef_", "coef_")

    @abstractmethod
    def _solve(self, points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        """A dual coefficient per row, and the intercept. It may also set `coef_`."""

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to inputs `X` and targets `y`, both scaled by the caller."""
        inputs, target, weights = _merge_repeats(*self._rows(X, y, sample_weight))
        self.hit_iteration_cap_ = False
        mean = np.average(inputs, axis=0, weights=weights)
        spread = float(np.average(squared_norms(inputs - mean), weights=weights))
        self.kernel_ = Kernel(self.kernel, self._gamma(spread), int(self.degree), float(self.coef0))
        # Centring leaves the other two kernels' models as they are, and keeps their digits.
        self.centre_ = np.zeros_like(mean) if self.kernel == "poly" else mean
        points = inputs - self.centre_
        self.coef_ = np.zeros_like(mean)
        dual, self.intercept_ = self._solve(points, target, weights)
        if self.kernel == "linear":
            self.coef_ = self.coef_ + dual @ points
            dual = np.zeros_like(dual)
        self.support_vectors_, self.dual_coef_ = points[dual != 0], dual[dual != 0]
        self._norms = squared_norms(self.support_vectors_)
        return self

    def _gamma(self, spread: float) -> float:
        if isinstance(self.gamma, str):
            return 1.0 / spread if spread > 0 else 1.0
        return float(self.gamma / self.n_features_in_ if self.gamma_per_input else self.gamma)

    def predict_fast(self, X: Floats) -> Floats:
        points = X - self.centre_
        result: Floats = points @ self.coef_ + self.intercept_
        height = _CELLS_AT_ONCE // max(1, len(self.dual_coef_))
        for start in range(0, len(points), height):
            part = slice(start, start + height)
            kernel = self.kernel_.between(points[part], self.support_vectors_, self._norms)
            result[part] += kernel @ self.dual_coef_
        return result

    def describe(self) -> dict[str, Any]:
        """What a person may want to know of the fitted model, ready for JSON."""
        return {
            "kernel": asdict(self.kernel_),
            "support_vectors": len(self.dual_coef_),
            "intercept": self.intercept_,
            "hit_iteration_cap": self.hit_iteration_cap_,
        }

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The fitted model as JSON values and arrays; `from_arrays` reads them."""
        check_is_fitted(self)
        params = {name: np.asarray(value).item() for name, value in self.get_params().items()}
        meta = {"format": FORMAT, "params": params, "notes": self.notes_}
        meta |= KernelRegressor.describe(self)
        return meta, {name.rstrip("_"): getattr(self, name) for name in self._stored}

    @classmethod
    def from_arrays(cls, meta: dict[str, Any], arrays: dict[str, Floats]) -> Self:
        """The model that `to_arrays` wrote."""
        check_format(meta["format"], "The model", FORMAT)
        model = cls(**meta["params"])
        for name in cls._stored:
            setattr(model, name, np.asarray(arrays[name.rstrip("_")]))
        model.kernel_ = Kernel(**meta["kernel"])
        model.intercept_ = meta["intercept"]
        model.hit_iteration_cap_ = meta["hit_iteration_cap"]
        model.notes_ = list(meta["notes"])
        model.n_features_in_ = len(model.centre_)
        model._norms = squared_norms(model.support_vectors_)
        return model


def _merge_repeats(inputs: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each distinct row once, with its weights summed, in an order fixed by its content.

    LIBSVM stops at a tolerance, so its answer would otherwise depend on the order of the rows.
    """
    table = np.ascontiguousarray(np.column_stack([y, inputs]))
    as_bytes = table.view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, first, group = np.unique(as_bytes, return_index=True, return_inverse=True)
    return inputs[first], table[first, 0], np.bincount(group, weights).astype(float)


def solve_least_squares(
    factor: Floats, y: Floats, ridge: Floats, huber: float | None = None
) -> tuple[Floats, float]:
    """Solve `(K + diag(ridge))·dual + intercept = y` with `Σ dual = 0`, from its Cholesky `factor`.

    Huber's loss is approached by a few refits to the fitted values plus clipped errors. They share
    the one factor, so they cost little.
    """
    triangular = linalg.get_blas_funcs("trsv", (factor,))
    factor = np.asfortranarray(factor)

    def inverse_times(side: Floats) -> Floats:
        return np.asarray(triangular(factor, triangular(factor, side, trans=1)), dtype=float)

    for_ones = inverse_times(np.ones(len(y)))

    def fit(target: Floats) -> tuple[Floats, float]:
        dual = inverse_times(target)
        intercept = float(dual.sum() / for_ones.sum())
        return dual - intercept * for_ones, intercept

    target = y
    dual, intercept = fit(target)
    if huber is not None:
        limit = huber * np.median(np.abs(dual * ridge))
        for _ in range(HUBER_PASSES):
            fitted = target - dual * ridge
            target = fitted + np.clip(y - fitted, -limit, limit)
            dual, intercept = fit(target)
    return dual, intercept
