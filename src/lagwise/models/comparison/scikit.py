"""Comparison regressors from scikit-learn."""

import warnings
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neural_network import MLPRegressor

from lagwise.arrays import Floats
from lagwise.models.comparison.regressor import ComparisonRegressor, Layers
from lagwise.options import Count, Flag, NotNegative, Positive, Share

_KERNEL_ROWS = 300


class Linear(ComparisonRegressor):
    """Ridge regression on standardised inputs; `alpha=0` is ordinary least squares."""

    _standardises = True

    alpha: NotNegative = 1.0
    max_rows: Count = 100_000

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        model = Ridge(self.alpha) if self.alpha else LinearRegression()
        return model.fit(inputs, target, sample_weight=weights)


class GaussianProcess(ComparisonRegressor):
    """A Gaussian process with noise. The kernel's scales are fitted on 300 evenly spread rows."""

    _standardises = True

    kernel: Literal["rbf", "matern", "rational-quadratic", "linear"] = "rbf"
    max_rows: Count = 2000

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
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            kernel = GaussianProcessRegressor(kernel).fit(inputs[few], target[few]).kernel_
        noise = kernel.k2.noise_level / weights
        process = GaussianProcessRegressor(kernel.k1, alpha=noise, optimizer=None)
        process.fit(inputs, target)
        del process.L_  # Only deviations need this rows-by-rows matrix.
        return process


class RandomForest(ComparisonRegressor):
    """A random forest; each split looks at a share `max_features` of the inputs."""

    n_estimators: Count = 100
    max_depth: Count | None = None
    max_features: Share | Literal["sqrt", "log2"] = 0.33
    min_samples_leaf: Count = 3
    min_samples_split: Annotated[int, Field(ge=2)] = 2
    bootstrap: Flag = True
    random_state: int | None = 0

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        forest = RandomForestRegressor(**self._library_options())
        if not isinstance(self.max_features, str):
            # scikit-learn would read a whole 1 as one input.
            forest.set_params(max_features=float(self.max_features))
        return forest.fit(inputs, target, sample_weight=weights)


class MLP(ComparisonRegressor):
    """A multilayer perceptron, trained by Adam for at most `epochs` passes."""

    _standardises = True

    hidden: Layers = (50, 50)
    epochs: Count = 100
    learning_rate: Positive = 0.003
    alpha: NotNegative = 0.1
    random_state: int | None = 0

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        network = MLPRegressor(
            hidden_layer_sizes=np.ravel(self.hidden).tolist(),
            max_iter=self.epochs,
            learning_rate_init=self.learning_rate,
            alpha=self.alpha,
            random_state=self.random_state,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return network.fit(inputs, target, sample_weight=weights)
