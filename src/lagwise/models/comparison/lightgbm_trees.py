"""Gradient boosting by LightGBM."""

from numbers import Integral
from typing import Any, ClassVar

from lagwise import options
from lagwise.arrays import Floats
from lagwise.models.comparison.extras import from_extra
from lagwise.models.comparison.regressor import MAX_ROWS, ComparisonRegressor

with from_extra("baselines"):
    import lightgbm


class LightGBM(ComparisonRegressor):
    """Trees grown leaf by leaf, on one thread. A `max_depth` of -1 sets no limit."""

    _rules: ClassVar = {
        "n_estimators": options.COUNT,
        "learning_rate": options.POSITIVE,
        "num_leaves": options.Allowed(Integral, low=2),
        "max_depth": options.Allowed(Integral, low=1, also=(-1,)),
        "min_child_samples": options.COUNT,
        "reg_alpha": options.NOT_NEGATIVE,
        "reg_lambda": options.NOT_NEGATIVE,
    }

    def __init__(
        self,
        *,
        n_estimators: int = 300,
        learning_rate: float = 0.05,
        num_leaves: int = 31,
        max_depth: int = -1,
        min_child_samples: int = 10,
        reg_alpha: float = 0.0,
        reg_lambda: float = 0.0,
        max_rows: int = MAX_ROWS,
        random_state: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.num_leaves = num_leaves
        self.max_depth = max_depth
        self.min_child_samples = min_child_samples
        self.reg_alpha = reg_alpha
        self.reg_lambda = reg_lambda
        self.max_rows = max_rows
        self.random_state = random_state

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        trees = lightgbm.LGBMRegressor(**self._library_options(), n_jobs=1, verbose=-1)
        return trees.fit(inputs, target, sample_weight=weights).booster_
