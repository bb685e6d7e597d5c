"""Gradient boosting by CatBoost."""

from typing import Annotated, Any

from pydantic import Field

from lagwise.arrays import Floats
from lagwise.models.comparison.regressor import ComparisonRegressor, from_extra
from lagwise.options import Count, NotNegative, Share

with from_extra("baselines"):
    import catboost


class CatBoost(ComparisonRegressor):
    """Symmetric trees, on one thread."""

    n_estimators: Count = 300
    learning_rate: Share = 0.1
    depth: Annotated[int, Field(ge=1, le=16)] = 5
    l2_leaf_reg: NotNegative = 3.0
    random_state: int = 0

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        trees = catboost.CatBoostRegressor(
            **self._library_options(),
            border_count=64,
            thread_count=1,
            logging_level="Silent",
            allow_writing_files=False,
        )
        return trees.fit(inputs, target, sample_weight=weights)
