"""Che, Xian and Zhang (2021): New South Wales, trained on 1-29 May 2007, tested on 30-31 May."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from recipe_runs import Experiment
from reporting import parser, print_table, spread

from lagwise.pipeline.run import SeriesRun

SETTINGS = {
    "recipe": "aho-lasso",
    "data.timezone": "Australia/Brisbane",
    "data.stamp": "end",
    "backtest.train_start": "2007-05-01",
    # The paper has May alone, so its first week serves only as lags.
    "backtest.window": "22D",
    "backtest.test_start": "2007-05-30",
    "backtest.test_end": "2007-05-31",
}
SCORES = {"mape": 2, "mae": 0, "rmse": 0, "u1": 3, "std": 0}

# Table III.
COEFFICIENTS = {
    "lag_48": 0.206, "lag_96": -0.009, "lag_144": 0.078, "lag_192": -0.039, "lag_240": -0.032,
    "lag_288": 0.039, "lag_336": 0.775, "dow": -35.796, "dom": 9.939, "hhod": 0, "hour": 0,
    "minute": -0.0004, "weekend": 0, "tdpom": 0, "hom": 0, "night": 35.931,
}  # fmt: skip

# Table VI: MAPE and MAE.
SEARCHES = {
    "aho": (2.006, 181),
    "pso": (2.344, 207),
    "sa": (2.265, 201),
    "qpso": (2.227, 206),
    "aiwpso": (2.280, 209),
    "fpso": (2.365, 209),
}

# Tables IV and V: the options, whether the model is random, and its MAPE and MAE.
NETWORK = {"epochs": 50, "learning_rate": 0.01}
TREES = {"n_estimators": 200, "max_depth": 4}
MODELS: dict[str, tuple[dict[str, Any], bool, tuple[object, object]]] = {
    "arima": ({"order": [7, 2, 9], "season": 1}, False, (10.517, 964)),
    "mlp": ({**NETWORK, "hidden": [50, 50]}, True, (2.33, 218)),
    "rnn": ({**NETWORK, "hidden": [10, 10]}, True, (3.077, 287)),
    "lstm": ({**NETWORK, "hidden": [100, 50]}, True, (3.373, 307)),
    "random-forest": ({**TREES, "max_features": 1, "min_samples_leaf": 1}, True, (3.162, 300)),
    "xgboost": ({**TREES, "learning_rate": 0.8, "min_child_weight": 1}, False, (3.76, 362)),
    "seasonal-naive": ({}, False, ("", "")),
}


def scores(runs: list[SeriesRun]) -> list[str]:
    return [spread((run.metrics[key] for run in runs), digits) for key, digits in SCORES.items()]


def search_rows(experiment: Experiment, seeds: int) -> Iterator[list[object]]:
    for method, published in SEARCHES.items():
        population = {} if method == "sa" else {"population": 10}
        runs, seconds = experiment.over_seeds(
            seeds, {"search.method": method, "search.params": population}
        )
        validation = spread((run.tuning.error for run in runs), 1)
        yield [method, *published, *scores(runs), validation, f"{seconds:.0f}"]


def model_rows(experiment: Experiment, seeds: int) -> Iterator[list[object]]:
    for method, (params, random, published) in MODELS.items():
        settings = {"model.method": method, "model.params": params, "validation.folds": 1}
        runs, _ = experiment.over_seeds(seeds if random else 1, settings)
        yield [method, *published, *scores(runs)]


def main(data: Path, seeds: int, trials: int) -> None:
    experiment = Experiment(
        data / "papers/nsw_2007_april_may.csv", {**SETTINGS, "search.trials": trials}
    )
    # Table I's C and ε are in MW; the recipe standardises the load.
    size = float(experiment.series.frame["load"]["2007-05-08":"2007-05-29"].std())
    params = {"C": 1268.0989 / size, "gamma": 0.0054497, "epsilon": 0.75 / size}
    published = experiment.run({"search.method": "none", "model.params": params})
    ours = published.selection.scores
    print_table(
        "Lasso coefficients",
        ["input", "paper", "ours"],
        ([name, value, f"{ours.get(name, 0):.3f}"] for name, value in COEFFICIENTS.items()),
    )

    header = ["paper MAPE", "paper MAE", "MAPE", "MAE", "RMSE", "TIC", "STD"]
    own = ["SVR with the paper's C, γ, ε", *SEARCHES["aho"], *scores([published])]
    print_table("Models", ["model", *header], [own, *model_rows(experiment, seeds)])
    print_table(
        f"Searches, {trials} trials each",
        ["search", *header, "validation MAE", "CPU s"],
        search_rows(experiment, seeds),
    )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--trials", type=int, default=200, help="as in the paper")
    main(**vars(arguments.parse_args()))
