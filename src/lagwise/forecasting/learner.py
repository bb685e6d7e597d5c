"""One fitted regressor, with the scaling of its inputs and target."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lagwise.arrays import Floats
from lagwise.errors import InputError, suggest
from lagwise.features.scaling import Scaling, fit_scaling
from lagwise.forecasting.design import Design
from lagwise.forecasting.rows import TrainingRows
from lagwise.methods import MethodTable
from lagwise.models import MODELS
from lagwise.models.comparison import REGRESSORS, SERIES_MODELS


def table_of(method: str) -> MethodTable:
    """The table that holds the model named `method`."""
    tables = (MODELS, REGRESSORS, SERIES_MODELS)
    for table in tables:
        if method in table:
            return table
    names = [name for table in tables for name in table.entries]
    raise InputError(f"model.method: there is no model {method!r}. {suggest(method, names)}")


@dataclass(frozen=True, eq=False)
class Learner:
    regressor: Any
    inputs: Scaling
    target: Scaling
    typical: Floats
    """The mean of each input, which stands in for one that is left out of an explanation."""

    @classmethod
    def fit(cls, design: Design, rows: TrainingRows) -> "Learner":
        config = design.config
        inputs, target = (fit_scaling(config.features.scaling, part) for part in (rows.X, rows.y))
        inputs.offset[: rows.shared], inputs.scale[: rows.shared] = target.offset, target.scale
        offered = {"random_state": config.seed, "n_lags": len(design.lags), "bends": rows.bends}
        if design.relevance is not None:
            offered |= design.relevance.at(float(rows.phase[0]), rows.names, len(rows.bends))
        method = config.model.method
        regressor = table_of(method).build(method, design.model_params, **offered)
        regressor.fit(inputs.apply(rows.X), target.apply(rows.y))
        return cls(regressor, inputs, target, rows.X.mean(axis=0))

    def predict(self, X: Floats) -> Floats:
        predict = getattr(self.regressor, "predict_fast", self.regressor.predict)
        return self.target.invert(np.ravel(predict(self.inputs.apply(X))))
