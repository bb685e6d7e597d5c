"""What a trained model consists of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.forecasting.design import Design
from lagwise.forecasting.record import Record
from lagwise.forecasting.strategies import Strategy


@dataclass(frozen=True, eq=False)
class TrainedModel:
    name: str
    timezone: str
    step: Span
    labels: Mapping[str, str]
    """The user's names for the load and the covariates."""
    needs: tuple[str, ...]
    """The covariates that must be known for the time to forecast."""
    trained_until: pd.Timestamp
    """The start of the first interval whose load the model has not seen."""
    strategy: Strategy
    record: Record
    backup: Self | None = None
    """The same design without covariates, for days when they do not arrive."""
    reading: Mapping[str, Any] | None = None
    """How the training data's stamps were read, for frames in the same layout."""
    history: pd.DataFrame | None = None
    """The load and covariates that a model with members learns from, besides those it is given."""
    as_issued: bool = True
    """Whether it learned from weather as forecast. A model of version 0.1.0 took the newest."""
    holidays: Mapping[str, str] | None = None
    """A date of each named day among the inputs, by which it is found again if it is renamed."""

    @property
    def design(self) -> Design:
        return self.strategy.design

    @property
    def config(self) -> Config:
        return self.design.config
