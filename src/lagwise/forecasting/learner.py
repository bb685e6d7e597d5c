"""One fitted regressor, with the scaling of its inputs and target."""

from dataclasses import dataclass

from lagwise.arrays import Floats
from lagwise.features.scaling import Scaling, fit_scaling
from lagwise.forecasting.design import Design
from lagwise.forecasting.rows import TrainingRows
from lagwise.methods import ALL_MODELS
from lagwise.models.protocols import Regressor, as_regressor


@dataclass(frozen=True, eq=False)
class Learner:
    regressor: Regressor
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
        method = config.model.method
        # Other models have other `weights`.
        if design.relevance and {"bends", "weights", "noise"} <= set(ALL_MODELS.options(method)):
            offered |= design.relevance.at(float(rows.phase[0]), rows.names, len(rows.bends))
        regressor = as_regressor(ALL_MODELS.build(method, design.model_params, **offered))
        regressor.fit(inputs.apply(rows.X), target.apply(rows.y))
        return cls(regressor, inputs, target, rows.X.mean(axis=0))

    def predict(self, X: Floats) -> Floats:
        return self.target.invert(self.regressor.predict_fast(self.inputs.apply(X)))
