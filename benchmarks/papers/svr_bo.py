"""Hnin and Jeenanunta (2019), on Victoria: the paper's Thai data is not public.

As there, a year is forecast after a sliding 52 weeks. To save time, the models are refitted every
eight weeks and a trial trains on an eighth of the rows; --refit and --sample change that.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from recipe_runs import Experiment
from reporting import parser, print_table, spread

from lagwise.evaluation.leaderboard import leaderboard
from lagwise.evaluation.metrics import mape, tracking_signal
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.tuning import as_one_search

ZONE = "Australia/Melbourne"
SETTINGS = {
    "recipe": "svr-bo",
    "data.target": "Demand",
    "data.temperature": "Temperature",
    "data.timezone": ZONE,
    "calendar.country": "AU-VIC",
    "backtest.test_start": "2014-01-01",
    "backtest.test_end": "2014-12-31",
}
# The paper gives GA and PSO a population of 50, and no number of generations.
SEARCHES: dict[str, dict[str, Any]] = {
    "gp": {},
    "pso": {"search.params": {"population": 50}, "search.trials": 150},
    "ga": {"search.params": {"population": 50}, "search.trials": 150},
}
# Table 5.
PUBLISHED = {"gp": 3.53, "pso": 3.80, "ga": 4.02}
GROUPS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "month": lambda details: details["time"].dt.strftime("%m %b"),
    "weekday": lambda details: details["time"].dt.strftime("%u %a"),
    "day type": lambda details: details["day_type"],
}


def overall_row(method: str, runs: list[SeriesRun], seconds: float) -> list[object]:
    return [
        method,
        f"{PUBLISHED[method]:.2f}",
        spread(run.metrics["against_cleaned_load"]["mape"] for run in runs),
        spread(run.metrics["mape"] for run in runs),
        spread(run.metrics["tracking_signal"] for run in runs),
        len(as_one_search(runs[0].tuning.trials)),
        spread((as_one_search(run.tuning.trials)["value"][:30].min() for run in runs), 1),
        spread((run.tuning.error for run in runs), 1),
        f"{seconds:.0f}",
    ]


def group_rows(results: dict[str, list[SeriesRun]], group: str) -> Iterator[list[str]]:
    keys = GROUPS[group](results["gp"][0].evaluation.details)
    for key in sorted(keys.unique()):
        parts = {
            method: [run.evaluation.details[keys == key] for run in runs]
            for method, runs in results.items()
        }
        yield [
            key.lstrip("0123456789 "),
            *(spread(mape(p["actual"], p["forecast"]) for p in each) for each in parts.values()),
            spread(mape(p["cleaned"], p["forecast"]) for p in parts["gp"]),
            spread(tracking_signal(p["actual"], p["forecast"]) for p in parts["gp"]),
        ]


def winner_rows(results: dict[str, list[SeriesRun]]) -> Iterator[list[object]]:
    for seed, runs in enumerate(zip(*results.values(), strict=True)):
        forecasts = {method: run.forecasts for method, run in zip(results, runs, strict=True)}
        board = leaderboard(forecasts, {}, {}, ZONE)
        yield [seed, *(
            name if np.isnan(p) else f"{name} (p = {p:.2f})"
            for name, p in zip(board["name"], board["dm_p_value"], strict=True)
        )]  # fmt: skip


def main(data: Path, seeds: int, refit: str, sample: float) -> None:
    path = data / "benchmark/vic_electricity.csv"
    experiment = Experiment(path, {**SETTINGS, "backtest.refit": refit, "search.sample": sample})
    timed = {
        method: experiment.over_seeds(seeds, {"search.method": method, **settings})
        for method, settings in SEARCHES.items()
    }
    results = {method: runs for method, (runs, _) in timed.items()}
    print_table(
        "Victoria, 2014",
        [
            "search", "paper MAPE (Bangkok)", "MAPE, cleaned load", "MAPE, measured load",
            "tracking signal", "trials", "validation MAE at 30 trials", "at the end", "CPU s",
        ],
        (overall_row(method, *result) for method, result in timed.items()),
    )  # fmt: skip
    first = results["gp"][0]
    details = first.evaluation.details
    print(f"\nLast week's load scores {first.metrics['baselines']['last_week']['mape']:.2f}.")
    print(f"Cleaning replaced {(details['cleaned'] != details['actual']).mean():.1%} of the year.")
    for group in GROUPS:
        header = [group, *results, "gp, cleaned load", "gp, tracking signal"]
        print_table(f"MAPE by {group}", header, group_rows(results, group))
    print_table(
        "Ranks by MAE, tested against the first",
        ["seed", "first", "second", "third"],
        winner_rows(results),
    )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--refit", default="56D", help="how often to refit; the paper's is 7D")
    arguments.add_argument("--sample", type=float, default=0.125, help="rows a trial trains on")
    main(**vars(arguments.parse_args()))
