"""The base of the comparison regressors: scaling, flat load, and missing extras."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from sklearn.preprocessing import StandardScaler

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.models.base import RowRegressor
from lagwise.options import Count

Layers = Annotated[
    Count | Annotated[Sequence[Count], Field(min_length=1)],
    Field(description="the width of each layer, such as [50, 50]"),
]


class ComparisonRegressor(RowRegressor):
    """Fits a library's estimator on the last `max_rows` rows, which are the latest."""

    _standardises: ClassVar[bool] = False
    """Whether the estimator needs inputs and target of unit size, whatever the recipe does."""
    max_rows: Count = 20_000

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        """The library's estimator, fitted."""
        raise NotImplementedError

    def _library_options(self) -> dict[str, Any]:
        """The options, which are named as the library names them."""
        return {key: value for key, value in self.get_params().items() if key != "max_rows"}

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        inputs, target, weights = self._rows(X, y, sample_weight)
        on = self._standardises
        self.scaler_ = StandardScaler(with_mean=on, with_std=on).fit(inputs, sample_weight=weights)
        self.level_ = float(np.average(target, weights=weights))
        self.size_ = float(np.sqrt(np.cov(target, aweights=weights, ddof=0))) if on else 1.0
        # With nothing to learn, some libraries refuse to fit.
        self.estimator_ = None
        if np.ptp(target) and np.ptp(inputs, axis=0).any():
            scaled = (target - self.level_) / self.size_
            self.estimator_ = self._train(self.scaler_.transform(inputs), scaled, weights)
        return self

    def predict_fast(self, X: Floats) -> Floats:
        if self.estimator_ is None:
            return np.full(len(X), self.level_)
        scaled = self.estimator_.predict(self.scaler_.transform(X))
        return np.asarray(self.level_ + self.size_ * scaled.astype(float))


@contextmanager
def from_extra(extra: str) -> Iterator[None]:
    """Turn a failed import in the block into a message that names the install command."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"This model needs {error.name}, which is not installed. "
            f'In your clone of Lagwise, run: pip install ".[{extra}]"'
        ) from error
