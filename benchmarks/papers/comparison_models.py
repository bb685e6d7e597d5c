"""Every comparison model at its defaults, on four weeks of Victoria's half-hourly load."""

from collections.abc import Iterator
from pathlib import Path

from recipe_runs import Experiment
from reporting import parser, print_table, spread

from lagwise.methods import ALL_MODELS
from lagwise.models.comparison import REGRESSORS, SERIES_MODELS

SETTINGS = {
    "recipe": "svr-bo",
    "data.target": "Demand",
    "data.temperature": "Temperature",
    "data.timezone": "Australia/Melbourne",
    "calendar.country": "AU-VIC",
    "clean": {"holidays": "feature", "bridging": "feature", "band": None},
    "features.lags": ["1D..7D by 1D"],
    "features.inputs": ["temperature", "temperature@yesterday", "off", "off_yesterday", "dow"],
    "model.strategy": "direct",
    "model.per_weekday": False,
    "backtest": {"test_start": "2013-06-01", "test_end": "2013-06-28", "refit": "28D"},
    "validation": {"length": "28D", "folds": 1},
}


def rows(experiment: Experiment, seeds: int, models: list[str]) -> Iterator[list[str]]:
    for method in models:
        count = seeds if "random_state" in ALL_MODELS.options(method) else 1
        runs, seconds = experiment.over_seeds(count, {"model.method": method})
        yield [method, spread(run.metrics["mape"] for run in runs), f"{seconds:.0f}"]


def main(data: Path, seeds: int, models: list[str]) -> None:
    experiment = Experiment(data / "benchmark/vic_electricity.csv", SETTINGS)
    header = ["model", "MAPE", "CPU s"]
    print_table("Victoria, 1-28 June 2013", header, rows(experiment, seeds, models))


if __name__ == "__main__":
    arguments = parser(__doc__)
    every = [*SERIES_MODELS.entries, *REGRESSORS.entries]
    arguments.add_argument("--models", nargs="+", default=every, help="by default, all")
    main(**vars(arguments.parse_args()))
