"""Models that take the series itself, such as ARIMA, behind the strategies' interface."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.panel import Panel
from lagwise.clock.schedule import Origins, Schedule
from lagwise.clock.span import seasons
from lagwise.forecasting.design import Design
from lagwise.models.comparison import SERIES_MODELS
from lagwise.series import LOAD, TEMPERATURE


@dataclass(eq=False)
class WholeSeries:
    design: Design
    model: Any = None

    def fit(
        self, panel: Panel, cutoff: int, *, start: int | None = None, thin: bool = False
    ) -> None:
        config = self.design.config
        self.model = SERIES_MODELS.build(
            config.model.method,
            self.design.model_params,
            seasons=seasons(panel.grid.step),
            random_state=config.seed,
        )
        self.model.fit(self._history(panel, self._frame(panel), cutoff))

    def predict(
        self, panel: Panel, origins: Origins, *, muted: Collection[str] = (), thin: bool = False
    ) -> Floats:
        horizon = Schedule(self.design.config.forecast, panel.grid).horizon
        frame = self._frame(panel)
        ahead = frame.drop(columns=LOAD)
        paths = [
            self.model.forecast(
                self._history(panel, frame, cutoff), ahead[cutoff : start + horizon]
            )
            for cutoff, start in zip(origins.cutoff, origins.start, strict=True)
        ]
        return np.array([path[-horizon:] for path in paths], dtype=float)

    def _frame(self, panel: Panel) -> pd.DataFrame:
        columns = {LOAD: panel.load}
        if TEMPERATURE in self.design.inputs:
            columns[TEMPERATURE] = panel.with_station(self.design.station).covariates[TEMPERATURE]
        return pd.DataFrame(columns, index=panel.grid.times)

    def _history(self, panel: Panel, frame: pd.DataFrame, cutoff: int) -> pd.DataFrame:
        first = max(self.design.first_target(panel, cutoff), int(np.argmax(panel.known)))
        return frame.iloc[first:cutoff]

    @property
    def notes(self) -> list[str]:
        return list(getattr(self.model, "notes_", ()))

    def describe(self) -> dict[str, Any]:
        return dict(self.model.describe()) if hasattr(self.model, "describe") else {}
