"""The base of the comparison models that read the series itself, not a matrix of inputs."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field
from sklearn.base import BaseEstimator

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.options import Options, check_options

Window = Annotated[int, Field(ge=16)] | None
"""How many of the latest readings to fit on."""


class SeriesModel(Options, BaseEstimator):
    """`fit` estimates the parameters; `forecast` applies them to a history that may be later.

    A history has a regular local-clock index, a `load` column without gaps and perhaps
    `temperature`. The future holds the times that follow, with their temperature. A forecast
    changes nothing in the model.
    """

    _least: ClassVar[int] = 16

    @staticmethod
    def needs_temperature() -> bool:
        return False

    def _fit(self, history: pd.DataFrame) -> None:
        """Estimate the parameters, if there are any."""

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        raise NotImplementedError

    def fit(self, history: pd.DataFrame) -> Self:
        """Estimate the parameters from `history`."""
        check_options(self)
        self._require(history, self._least)
        self._fit(history)
        return self

    def forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        """The load at the times of `future`, which start one step after `history` ends."""
        self._require(history, self._least)
        if not len(future):
            return np.empty(0)
        return np.asarray(self._forecast(history, future), dtype=float)

    def _require(self, history: pd.DataFrame, count: int) -> None:
        if len(history) < count:
            raise InputError(
                f"{type(self).__name__} needs {count:,} readings before the forecast, and there "
                f"are {len(history):,}. Give more history, or start the test period later."
            )


class SeasonalModel(SeriesModel):
    """`seasons` are the series' cycles in steps, such as (48, 336)."""

    seasons: Sequence[int] = ()

    def _longest_season(self, readings: int, *, cycles: int) -> int:
        """The longest season that `readings` hold `cycles` times; 1 if there is none."""
        return int(max((one for one in self.seasons if cycles * one <= readings), default=1))


def latest(history: pd.DataFrame, count: int) -> Floats:
    """The last `count` loads."""
    return np.asarray(history["load"].iloc[-count:], dtype=float)
