"""Gradient boosting by XGBoost."""

from typing import Any, ClassVar

from lagwise import options
from lagwise.arrays import Floats
from lagwise.models.comparison.extras import from_extra
from lagwise.models.comparison.regressor import MAX_ROWS, ComparisonRegressor

with from_extra("baselines"):
    import xgboost


class XGBoost(ComparisonRegressor):
    """Trees grown level by level, on one thread. `gamma` is the least gain of a split."""

    _rules: ClassVar = {
        "n_estimators": options.COUNT,
        "learning_rate": options.POSITIVE,
        "max_depth": options.COUNT,
        "min_child_weight": options.NOT_NEGATIVE,
        "gamma": options.NOT_NEGATIVE,
        "reg_alpha": options.NOT_NEGATIVE,
        "reg_lambda": options.NOT_NEGATIVE,
    }

    def __init__(
        self,
        *,
        n_estimators: int = 300,
        learning_rate: float = 0.05,
        max_depth: int = 5,
        min_child_weight: float = 3.0,
        gamma: float = 0.0,
        reg_alpha: float = 0.0,
        reg_lambda: float = 1.0,
        max_rows: int = MAX_ROWS,
        random_state: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.min_child_weight = min_child_weight
        self.gamma = gamma
        self.reg_alpha = reg_alpha
        self.reg_lambda = reg_lambda
        self.max_rows = max_rows
        self.random_state = random_state

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        trees = xgboost.XGBRegressor(**self._library_options(), n_jobs=1, max_bin=64)
        return trees.fit(inputs, target, sample_weight=weights)
