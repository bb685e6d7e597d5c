"""One fitted regressor, with the scaling of its inputs and target."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
        regressor = as_regressor(
            build_regressor(design, float(rows.phase[0]), rows.names, rows.bends)
        )
        regressor.fit(inputs.apply(rows.X), target.apply(rows.y))
        return cls(regressor, inputs, target, rows.X.mean(axis=0))

    def predict(self, X: Floats) -> Floats:
        return self.target.invert(self.regressor.predict_fast(self.inputs.apply(X)))


def build_regressor(
    design: Design, phase: float = 0, names: Sequence[str] = (), bends: Sequence[int] = ()
) -> Any:
    """The design's model for the columns `names`, at `phase` of the horizon."""
    offered = {"random_state": design.config.seed, "n_lags": len(design.lags), "bends": bends}
    method = design.config.model.method
    # Other models have other `weights`.
    if (
        design.relevance
        and names
        and {"bends", "weights", "noise"} <= {*ALL_MODELS.options(method)}
    ):
        offered |= design.relevance.at(phase, names, len(bends))
    return ALL_MODELS.build(method, design.model_params, **offered)
