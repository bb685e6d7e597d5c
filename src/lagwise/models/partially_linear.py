"""The default recipe's model: a support vector regression with an RBF and a linear part."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from lagwise.arrays import Floats
from lagwise.models.base import RowRegressor, solve_least_squares
from lagwise.models.kernels import (
    GAMMA,
    Basis,
    PartiallyLinearParams,
    closeness,
    even_weights,
    in_least_precision,
)

_STORED_OPTIONS = ("C", "gamma", "linear", "huber", "recency", "max_rows")


class PartiallyLinearSVM(PartiallyLinearParams, RowRegressor):
    """A least-squares SVM whose linear part extrapolates and whose RBF part finds interactions.

    Its arguments are those of `PartiallyLinearParams`.
    It scales the inputs itself; scale the target to a deviation of one.
    """

    hit_iteration_cap_ = False

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to the latest `max_rows` rows."""
        inputs, target, _ = self._rows(X, y)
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

        def factorise(dtype: str) -> Floats:
            support, terms = self.support_vectors_.astype(dtype), linear.astype(dtype)
            gram = closeness(support, support)
            gram += terms @ terms.T.copy()
            gram[np.diag_indices_from(gram)] += ridge
            return np.asarray(linalg.cholesky(gram.T, overwrite_a=True, check_finite=False))

        factor = in_least_precision(factorise, ridge.min(), len(ridge) + float(np.sum(linear**2)))
        self.dual_coef_, self.intercept_ = solve_least_squares(factor, target, ridge, self.huber)
        self.coef_ = self.dual_coef_ @ linear * root
        return self

    def predict_fast(self, X: Floats) -> Floats:
        points = self.basis_.points(X)
        result: Floats = self.basis_.expand(points) @ self.coef_ + self.intercept_
        support = self.support_vectors_.astype(float)
        for start in range(0, len(points), 2048):
            part = slice(start, start + 2048)
            result[part] += closeness(points[part] * self.stretch_, support) @ self.dual_coef_
        return result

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
