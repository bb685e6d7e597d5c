"""What Lagwise asks of a model. A scikit-learn regressor is enough: `as_regressor` adapts it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import InvalidParameterError

from lagwise.arrays import Floats
from lagwise.errors import InputError


@runtime_checkable
class Estimator(Protocol):
    """Learns from rows of scaled inputs, which are in time order."""

    def fit(self, X: Floats, y: Floats) -> Any: ...
    def predict(self, X: Floats) -> Floats: ...


@runtime_checkable
class Regressor(Protocol):
    """An estimator as the strategies use it."""

    def fit(self, X: Floats, y: Floats) -> Any: ...
    def predict_fast(self, X: Floats) -> Floats: ...
    def describe(self) -> dict[str, Any]: ...
    def notes(self) -> Sequence[str]: ...


@runtime_checkable
class StoredAsArrays(Protocol):
    """A regressor that is saved without pickle."""

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, Floats]]: ...
    @classmethod
    def from_arrays(cls, meta: dict[str, Any], arrays: dict[str, Floats]) -> Self: ...


@runtime_checkable
class WholeSeriesModel(Protocol):
    """Reads the series itself, and finds its own lags. `SeriesModel` describes the frames."""

    @staticmethod
    def needs_temperature() -> bool: ...
    def fit(self, history: pd.DataFrame) -> Any: ...
    def forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats: ...


@dataclass(eq=False)
class AdaptedEstimator:
    estimator: Estimator

    def fit(self, X: Floats, y: Floats) -> None:
        try:
            self.estimator.fit(X, y)
        except InvalidParameterError as error:
            raise InputError(f"model.params: {error}") from error

    def predict_fast(self, X: Floats) -> Floats:
        return np.ravel(self.estimator.predict(X))

    def describe(self) -> dict[str, Any]:
        return {}

    def notes(self) -> Sequence[str]:
        return ()


def as_regressor(model: Regressor | Estimator) -> Regressor:
    return model if isinstance(model, Regressor) else AdaptedEstimator(model)
