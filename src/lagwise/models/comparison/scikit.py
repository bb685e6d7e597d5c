"""Comparison regressors from scikit-learn."""

import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neural_network import MLPRegressor

from lagwise import options
from lagwise.arrays import Floats
from lagwise.models.comparison.regressor import MAX_ROWS, ComparisonRegressor, layer_sizes
from lagwise.options import Allowed

_KERNEL_ROWS = 300


class Linear(ComparisonRegressor):
    """Ridge regression on standardised inputs; `alpha=0` is ordinary least squares."""

    _rules: ClassVar = {"alpha": options.NOT_NEGATIVE}
    _standardises = True

    def __init__(self, *, alpha: float = 1.0, max_rows: int = 100_000) -> None:
        self.alpha = alpha
        self.max_rows = max_rows

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        model = Ridge(self.alpha) if self.alpha else LinearRegression()
        return model.fit(inputs, target, sample_weight=weights)


class GaussianProcess(ComparisonRegressor):
    """A Gaussian process with noise. The kernel's scales are fitted on 300 evenly spread rows."""

    _rules: ClassVar = {"kernel": Allowed(also=("rbf", "matern", "rational-quadratic", "linear"))}
    _standardises = True

    def __init__(self, *, kernel: str = "rbf", max_rows: int = 2000) -> None:
        self.kernel = kernel
        self.max_rows = max_rows

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        reach = np.sqrt(inputs.shape[1])
        shape = {
            "rbf": kernels.RBF(reach),
            "matern": kernels.Matern(reach, nu=2.5),
            "rational-quadratic": kernels.RationalQuadratic(reach),
            "linear": kernels.DotProduct(),
        }[self.kernel]
        kernel = kernels.ConstantKernel(1, (1e-3, 1e3)) * shape + kernels.WhiteKernel(0.1)
        few = np.unique(np.linspace(0, len(target) - 1, _KERNEL_ROWS).astype(int))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            kernel = GaussianProcessRegressor(kernel).fit(inputs[few], target[few]).kernel_
        noise = kernel.k2.noise_level / weights
        process = GaussianProcessRegressor(kernel.k1, alpha=noise, optimizer=None)
        process.fit(inputs, target)
        del process.L_  # Only deviations need this rows-by-rows matrix.
        return process


class RandomForest(ComparisonRegressor):
    """A random forest; each split looks at a share `max_features` of the inputs."""

    _rules: ClassVar = {
        "n_estimators": options.COUNT,
        "max_depth": options.OPTIONAL_COUNT,
        "max_features": Allowed(Real, high=1, above_low=True, also=("sqrt", "log2")),
        "min_samples_leaf": options.COUNT,
        "min_samples_split": Allowed(Integral, low=2),
        "bootstrap": options.FLAG,
    }

    def __init__(
        self,
        *,
        n_estimators: int = 100,
        max_depth: int | None = None,
        max_features: float | str = 0.33,
        min_samples_leaf: int = 3,
        min_samples_split: int = 2,
        bootstrap: bool = True,
        max_rows: int = MAX_ROWS,
        random_state: int | None = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_depth = max_depth
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.min_samples_split = min_samples_split
        self.bootstrap = bootstrap
        self.max_rows = max_rows
        self.random_state = random_state

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        forest = RandomForestRegressor(**self._library_options())
        if not isinstance(self.max_features, str):
            # scikit-learn would read a whole 1 as one input.
            forest.set_params(max_features=float(self.max_features))
        return forest.fit(inputs, target, sample_weight=weights)


class MLP(ComparisonRegressor):
    """A multilayer perceptron, trained by Adam for at most `epochs` passes."""

    _rules: ClassVar = {
        "epochs": options.COUNT,
        "learning_rate": options.POSITIVE,
        "alpha": options.NOT_NEGATIVE,
    }
    _standardises = True

    def __init__(
        self,
        *,
        hidden: int | Sequence[int] = (50, 50),
        epochs: int = 100,
        learning_rate: float = 0.003,
        alpha: float = 0.1,
        max_rows: int = MAX_ROWS,
        random_state: int | None = 0,
    ) -> None:
        self.hidden = hidden
        self.epochs = epochs
        self.learning_rate = learning_rate
        self.alpha = alpha
        self.max_rows = max_rows
        self.random_state = random_state

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        network = MLPRegressor(
            hidden_layer_sizes=layer_sizes(self.hidden),
            max_iter=self.epochs,
            learning_rate_init=self.learning_rate,
            alpha=self.alpha,
            random_state=self.random_state,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return network.fit(inputs, target, sample_weight=weights)
