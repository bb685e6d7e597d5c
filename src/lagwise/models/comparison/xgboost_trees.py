"""Gradient boosting by XGBoost."""

from typing import Any

from lagwise.arrays import Floats
from lagwise.models.comparison.regressor import ComparisonRegressor, from_extra
from lagwise.options import Count, NotNegative, Positive

with from_extra("baselines"):
    import xgboost


class XGBoost(ComparisonRegressor):
    """Trees grown level by level, on one thread. `gamma` is the least gain of a split."""

    n_estimators: Count = 300
    learning_rate: Positive = 0.05
    max_depth: Count = 5
    min_child_weight: NotNegative = 3.0
    gamma: NotNegative = 0.0
    reg_alpha: NotNegative = 0.0
    reg_lambda: NotNegative = 1.0
    random_state: int = 0

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        trees = xgboost.XGBRegressor(**self._library_options(), n_jobs=1, max_bin=64)
        return trees.fit(inputs, target, sample_weight=weights)
