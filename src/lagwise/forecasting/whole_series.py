"""Models that take the series itself, such as ARIMA, behind the strategies' interface."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.clock.span import seasons
from lagwise.forecasting.design import Design
from lagwise.methods import ALL_MODELS
from lagwise.models.protocols import WholeSeriesModel
from lagwise.series import LOAD, TEMPERATURE


@dataclass(eq=False)
class WholeSeries:
    design: Design
    model: WholeSeriesModel = field(init=False)

    def fit(
        self, aligned: AlignedSeries, cutoff: int, *, start: int | None = None, thin: bool = False
    ) -> None:
        config = self.design.config
        self.model = ALL_MODELS.build(
            config.model.method,
            self.design.model_params,
            seasons=seasons(aligned.grid.step),
            random_state=config.seed,
        )
        self.model.fit(self._history(aligned, self._frame(aligned), cutoff))

    def predict(
        self,
        aligned: AlignedSeries,
        origins: Origins,
        *,
        muted: Collection[str] = (),
        thin: bool = False,
    ) -> Floats:
        horizon = Schedule(self.design.config.forecast, aligned.grid).horizon
        frame = self._frame(aligned)
        ahead = frame.drop(columns=LOAD)
        paths = [
            self.model.forecast(
                self._history(aligned, frame, cutoff), ahead[cutoff : start + horizon]
            )
            for cutoff, start in zip(origins.cutoff, origins.start, strict=True)
        ]
        return np.array([path[-horizon:] for path in paths], dtype=float)

    def _frame(self, aligned: AlignedSeries) -> pd.DataFrame:
        columns = {LOAD: aligned.load}
        if TEMPERATURE in self.design.inputs:
            columns[TEMPERATURE] = self.design.site.applied(aligned).covariates[TEMPERATURE]
        return pd.DataFrame(columns, index=aligned.grid.times)

    def _history(self, aligned: AlignedSeries, frame: pd.DataFrame, cutoff: int) -> pd.DataFrame:
        first = max(self.design.first_target(aligned, cutoff), int(np.argmax(aligned.known)))
        return frame.iloc[first:cutoff]

    @property
    def notes(self) -> list[str]:
        return []

    def describe(self) -> dict[str, Any]:
        return {}
