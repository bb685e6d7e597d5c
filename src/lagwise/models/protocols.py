"""What Lagwise asks of a model. A scikit-learn regressor is enough."""

from collections.abc import Sequence
from typing import Any, Protocol, Self, runtime_checkable

import pandas as pd

from lagwise.arrays import Floats


@runtime_checkable
class Estimator(Protocol):
    """Learns from rows of scaled inputs, which are in time order."""

    def fit(self, X: Floats, y: Floats) -> Any: ...
    def predict(self, X: Floats) -> Floats: ...


@runtime_checkable
class Regressor(Protocol):
    """An estimator that also predicts without checks, and tells of its fit."""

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
