"""How often the monitor's default limits cry drift, on sound and on shifted load.

    python benchmarks/drift.py

It backtests the bundled sample, then judges each week as it is, and with its load shifted after
the forecasts were made.
"""

from importlib import resources

import lagwise
from lagwise.config.operations import MonitorConfig
from lagwise.evaluation.drift import score_stored, signs_of_drift

SHIFTS = (0, 2, 3, 5, 10)
"""Percent."""


def main() -> None:
    sample = str(resources.files("lagwise.data") / "victoria.csv")
    run = lagwise.backtest(
        sample,
        timezone="Australia/Melbourne",
        country="AU-VIC",
        temperature="temperature",
        test_start="2014-07-01",
    )
    table, limits = run.forecasts, MonitorConfig()
    days = table["issued"].unique()
    weeks = [table[table["issued"].isin(days[n : n + 7])] for n in range(len(days) - 6)]
    print("| shift of the load | weeks judged | weeks with drift |\n|---|---|---|")
    for shift in SHIFTS:
        found = 0
        for week in weeks:
            scores = score_stored(week.assign(actual=week["actual"] * (1 + shift / 100)))
            scores["error_ratio"] = scores["wape"] / run.metrics["wape"]
            found += any(signs_of_drift(scores, limits))
        print(f"| {shift}% | {len(weeks)} | {found} ({found / len(weeks):.0%}) |")


if __name__ == "__main__":
    main()
