"""The default recipe's model: a support vector regression with an RBF and a linear part."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.models.kernels import (
    GAMMA,
    SINGULAR,
    Basis,
    PartiallyLinearParams,
    closeness,
    even_weights,
    precisions,
)
from lagwise.options import check_options

_STORED_OPTIONS = ("C", "gamma", "linear", "huber", "recency", "max_rows")
HUBER_PASSES = 8


class PartiallyLinearSVM(PartiallyLinearParams, RegressorMixin, BaseEstimator):
    """A least-squares SVM whose linear part extrapolates and whose RBF part finds interactions.

    Its arguments are those of `PartiallyLinearParams`.
    Rows are in time order. It scales the inputs itself; scale the target to a deviation of one.
    """

    hit_iteration_cap_ = False

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to the latest `max_rows` rows."""
        check_options(self)
        inputs, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        self.notes_: list[str] = []
        if len(target) > self.max_rows:
            self.notes_.append(
                f"Each model was fitted on its latest {self.max_rows:,} rows (max_rows)."
            )
        inputs, target = inputs[-self.max_rows :], target[-self.max_rows :].astype(float)
        self.basis_ = Basis.of(inputs, self.bends)
        weights = self.weights
        if weights is None:
            weights = even_weights(inputs.shape[1], len(self.bends))
        points = self.basis_.points(inputs)
        self.stretch_ = np.sqrt(weights[0] * self.gamma / GAMMA)
        self.support_vectors_ = (points * self.stretch_).astype(np.float32)
        root = np.sqrt(self.linear * self.basis_.linear_weights(weights))
        linear = self.basis_.expand(points) * root
        age = np.linspace(0.5, -0.5, len(target))
        ridge = self.noise / self.C * 2 ** (self.recency * age)
        factor = _factorise(self.support_vectors_, linear, ridge)
        self.dual_coef_, self.intercept_ = _solve(factor, target, ridge, self.huber)
        self.coef_ = self.dual_coef_ @ linear * root
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted function at each row of `X`."""
        check_is_fitted(self)
        return self.predict_fast(validate_data(self, X, dtype=np.float64, reset=False))

    def predict_fast(self, X: Floats) -> Floats:
        """`predict` for a float matrix that needs no checking."""
        points = self.basis_.points(X)
        result: Floats = self.basis_.expand(points) @ self.coef_ + self.intercept_
        support = self.support_vectors_.astype(float)
        for start in range(0, len(points), 2048):
            part = slice(start, start + 2048)
            result[part] += closeness(points[part] * self.stretch_, support) @ self.dual_coef_
        return result

    def notes(self) -> list[str]:
        """Any limit that the fit met."""
        return self.notes_

    def describe(self) -> dict[str, Any]:
        """What a person may want to know of the fitted model, ready for JSON."""
        return {"support_vectors": len(self.dual_coef_), "intercept": self.intercept_}

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The fitted model as JSON values and arrays; `from_arrays` reads them."""
        basis = self.basis_
        meta = {
            "params": {name: getattr(self, name) for name in _STORED_OPTIONS},
            "intercept": self.intercept_,
            "bends": basis.bends.tolist(),
            "notes": self.notes_,
        }
        # One array for the short vectors: each member of an archive is slow to open.
        short = [basis.centre, basis.scale, self.stretch_, basis.knots.ravel(), self.coef_]
        vectors = np.concatenate([*short, self.dual_coef_])
        return meta, {"vectors": vectors, "support_vectors": self.support_vectors_}

    @classmethod
    def from_arrays(cls, meta: dict[str, Any], arrays: dict[str, Floats]) -> Self:
        """The model that `to_arrays` wrote."""
        model = cls(**meta["params"], bends=meta["bends"])
        model.support_vectors_ = arrays["support_vectors"]
        inputs, knots = model.support_vectors_.shape[1], 2 * len(model.bends)
        parts = np.split(arrays["vectors"], np.cumsum([*[inputs] * 3, knots, inputs + knots]))
        centre, scale, model.stretch_, flat_knots, model.coef_, model.dual_coef_ = parts
        bends = np.array(model.bends, dtype=int)
        model.basis_ = Basis(centre, scale, bends, flat_knots.reshape(2, len(bends)))
        model.intercept_, model.notes_ = meta["intercept"], list(meta["notes"])
        model.n_features_in_ = inputs
        return model


def _factorise(support: Floats, linear: Floats, ridge: Floats) -> Floats:
    """The Cholesky factor of the kernel matrix plus `ridge`."""
    for dtype in precisions(ridge.min(), len(ridge) + float(np.sum(linear**2))):
        points, terms = support.astype(dtype), linear.astype(dtype)
        gram = closeness(points, points)
        gram += terms @ terms.T.copy()
        gram[np.diag_indices_from(gram)] += ridge
        try:
            return np.asarray(linalg.cholesky(gram.T, overwrite_a=True, check_finite=False))
        except linalg.LinAlgError:
            continue
    raise InputError(SINGULAR)


def _solve(factor: Floats, y: Floats, ridge: Floats, huber: float | None) -> tuple[Floats, float]:
    """The dual coefficients, which sum to zero, and the intercept.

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
