"""Gradient boosting by CatBoost."""

from numbers import Integral
from typing import Any, ClassVar

from lagwise import options
from lagwise.arrays import Floats
from lagwise.models.comparison.extras import from_extra
from lagwise.models.comparison.regressor import MAX_ROWS, ComparisonRegressor

with from_extra("baselines"):
    import catboost


class CatBoost(ComparisonRegressor):
    """Symmetric trees, on one thread."""

    _rules: ClassVar = {
        "n_estimators": options.COUNT,
        "learning_rate": options.SHARE,
        "depth": options.Allowed(Integral, low=1, high=16),
        "l2_leaf_reg": options.NOT_NEGATIVE,
    }

    def __init__(
        self,
        *,
        n_estimators: int = 300,
        learning_rate: float = 0.1,
        depth: int = 5,
        l2_leaf_reg: float = 3.0,
        max_rows: int = MAX_ROWS,
        random_state: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.depth = depth
        self.l2_leaf_reg = l2_leaf_reg
        self.max_rows = max_rows
        self.random_state = random_state

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        trees = catboost.CatBoostRegressor(
            **self._library_options(),
            border_count=64,
            thread_count=1,
            logging_level="Silent",
            allow_writing_files=False,
        )
        return trees.fit(inputs, target, sample_weight=weights)
