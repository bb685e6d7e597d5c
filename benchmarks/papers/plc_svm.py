"""Ma et al. (2023): 55 months of the US power sector's energy use, by PLC-SVM and nine others.

As in the paper, the grid search judges one-step errors on the last tenth of the in-sample rows.
The paper gives neither its grids nor its ε.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sources
from autoregression import Autoregression, Inputs, best_of
from reporting import parser, print_table, spread
from threadpoolctl import threadpool_limits

from lagwise.arrays import Floats, Ints
from lagwise.evaluation.metrics import score
from lagwise.methods import ALL_MODELS

LAGS = (18, 24, 30)
KERNEL_GRID = {"C": [0.1, 1, 10, 100], "gamma": [0.01, 0.1, 1, 10]}


@dataclass(frozen=True)
class Entry:
    method: str
    published: tuple[float, float, float]
    """MAPE at 18, 24 and 30 lags (tables 3 to 5)."""
    grid: dict[str, list[Any]] = field(default_factory=dict)
    random: bool = False


ENTRIES = {
    "PLC-SVM": Entry("plc-svm", (3.72, 3.96, 3.90), KERNEL_GRID | {"epsilon": [0.001]}),
    "SVR": Entry("eps-svr", (3.79, 4.17, 4.58), KERNEL_GRID | {"epsilon": [0.001]}),
    "LS-SVM": Entry("ls-svm", (4.89, 5.04, 4.92), KERNEL_GRID | {"C": [1, 10, 100, 1000]}),
    "Gaussian process": Entry(
        "gaussian-process", (5.11, 5.32, 5.17), {"kernel": ["rational-quadratic"]}
    ),
    "random forest": Entry(
        "random-forest",
        (3.87, 4.39, 4.47),
        {"max_features": [0.33, 1.0], "min_samples_leaf": [1, 5]},
        random=True,
    ),
    "LightGBM": Entry(
        "lightgbm", (4.78, 5.04, 4.86), {"num_leaves": [7, 31], "min_child_samples": [5, 20]}
    ),
    "XGBoost": Entry(
        "xgboost", (3.98, 5.05, 4.28), {"max_depth": [3, 6], "learning_rate": [0.03, 0.1]}
    ),
    "CatBoost": Entry("catboost", (8.66, 7.42, 6.76), {"depth": [3, 5]}, random=True),
    "GRU": Entry("gru", (6.22, 10.09, 4.02), {"hidden": [16], "epochs": [30, 200]}, random=True),
    "AR": Entry("linear", (4.23, 4.88, 4.94), {"alpha": [0.0]}),
}
METRICS_AT_18 = {
    "ae": -30.4026, "are": 0.0372, "index_of_agreement": 0.9371, "maape": 0.0372, "mae": 115.2908,
    "mape": 3.724, "medae": 94.82, "mpe": -1.3489, "mse": 139.2719**2, "msle": 0.002,
    "nrmse": 0.1181, "percent_bias": -0.0096, "r2": 0.8228, "rmse": 139.2719, "rmsle": 0.0446,
    "rmspe": 0.0457, "smape": 3.6733, "u1": 0.022, "u2": 0.0441,
}  # fmt: skip
"""PLC-SVM's, in the paper's units (table 3)."""


def split(rows: Ints) -> list[Ints]:
    """Nine tenths and the rest. Of all rows that leaves 55 months to test; 54 at 30 lags."""
    return np.split(rows, [int(0.9 * len(rows))])


def held_out(model: Autoregression) -> tuple[Ints, int]:
    """The months to forecast, and the horizon that covers them in one go."""
    _, test = split(np.arange(len(model.inputs.lags), len(model.inputs.values)))
    return test, len(test)


def fitted(entry: Entry, values: Floats, lags: int, seeds: int) -> list[Autoregression]:
    """The entry's model on all in-sample rows, once for each seed."""
    inputs = Inputs.of(values, np.arange(1, lags + 1))
    rows, _ = split(np.arange(lags, len(values)))
    train, validation = split(rows)

    def build(params: dict[str, Any], seed: int = 0) -> Any:
        return ALL_MODELS.build(entry.method, params, random_state=seed)

    def error(**params: Any) -> float:
        forecast = Autoregression(build(params), inputs, train, "max").forecast(validation, 1)
        return float(np.mean((forecast - values[validation]) ** 2))

    best = best_of(entry.grid, error)
    runs = range(seeds if entry.random else 1)
    return [Autoregression(build(best, seed), inputs, rows, "max") for seed in runs]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    values = sources.us_power_sector(arguments.data).to_numpy()
    proposed: list[Autoregression] = []

    def rows() -> Iterator[list[str]]:
        for name, entry in ENTRIES.items():
            runs = [fitted(entry, values, lags, arguments.seeds) for lags in LAGS]
            if entry.method == "plc-svm":
                proposed.extend(seeds[0] for seeds in runs)
            ours = [spread(run.mape(*held_out(run)) for run in seeds) for seeds in runs]
            pairs = zip(entry.published, ours, strict=True)
            yield [name, *(cell for paper, own in pairs for cell in (f"{paper:.2f}", own))]

    header = [cell for lags in LAGS for cell in (f"{lags} lags, paper", "ours")]
    print_table("MAPE, %", ["model", *header], rows())
    print_table(
        "PLC-SVM's linear part (paper: 4, 5 and 5 components; loadings 0.2298, 0.2321, 0.2343)",
        ["lags", "C", "γ", "components", "first loadings", "β"],
        (
            [lags, m.C, m.gamma, len(m.beta_), m.loadings_[0, :3].round(4), m.beta_.round(3)]
            for lags, m in zip(LAGS, (run.model for run in proposed), strict=True)
        ),
    )
    test, horizon = held_out(proposed[0])
    scores = score(values[test], proposed[0].forecast(test, horizon))
    print_table(
        "PLC-SVM at 18 lags; the paper gives some as fractions that we give in percent",
        ["metric", "paper", "ours"],
        ([name, f"{paper:.5g}", f"{scores[name]:.5g}"] for name, paper in METRICS_AT_18.items()),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
