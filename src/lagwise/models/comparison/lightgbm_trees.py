"""Gradient boosting by LightGBM."""

from typing import Annotated, Any, Literal

from pydantic import Field

from lagwise.arrays import Floats
from lagwise.models.comparison.regressor import ComparisonRegressor, from_extra
from lagwise.options import Count, NotNegative, Positive

with from_extra("baselines"):
    import lightgbm


class LightGBM(ComparisonRegressor):
    """Trees grown leaf by leaf, on one thread. A `max_depth` of -1 sets no limit."""

    n_estimators: Count = 300
    learning_rate: Positive = 0.05
    num_leaves: Annotated[int, Field(ge=2)] = 31
    max_depth: Count | Literal[-1] = -1
    min_child_samples: Count = 10
    reg_alpha: NotNegative = 0.0
    reg_lambda: NotNegative = 0.0
    random_state: int = 0

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        trees = lightgbm.LGBMRegressor(**self._library_options(), n_jobs=1, verbose=-1)
        return trees.fit(inputs, target, sample_weight=weights).booster_
