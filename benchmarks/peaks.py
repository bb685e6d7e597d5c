"""How well tomorrow's peak is foreseen, on the calm series and the feeder.

    python benchmarks/peaks.py DATA [--trial DAYS]

The limit is the 95th percentile of the daily peaks in the year before the test. The Brier score of
the chance of passing it is given as a share of that of a naive chance: how often it was passed on
the last 28 days that were known at the issue time.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

import lagwise
from hard_cases import FEEDER
from lagwise.forecasting.peaks import peaks_of
from lagwise.forecasting.shuffle import template_of
from protocol import CASES, Case

SERIES = CASES | {"feeder": FEEDER}
HEADER = [
    "series", "peak within its 90% interval", "energy", "days above the limit", "expected",
    "Brier score, of the naive one", "time of the peak right", "expected",
]  # fmt: skip


def row(case: Case, folder: Path) -> list[str]:
    load = case.read(folder)["load"]
    by_day = load.groupby(case.clock(load.index).date)
    peak, hours = by_day.max(), (load.index[1] - load.index[0]) / pd.Timedelta(hours=1)
    limit = float(peak[peak.index < case.test_start].tail(365).quantile(0.95))
    run = lagwise.backtest(
        case.data(folder), settings={"forecast.capacity": limit}, **case.options()
    )
    days = run.peaks.set_index("day").assign(peak=peak, energy=hours * by_day.sum(skipna=False))
    above = (peak > limit).astype(float).where(peak.notna())
    naive = above.rolling(28, min_periods=1).mean().shift(2 if case.notice else 1)
    days = days.assign(above=above, naive=naive).dropna(subset="peak")
    held = [
        (own := days.dropna(subset=kind))[kind].between(own[f"{kind}_q05"], own[f"{kind}_q95"])
        for kind in ("peak", "energy")
    ]
    brier = days[["above_chance", "naive"]].sub(days["above"], axis="index").pow(2).mean()
    right = load.reindex(days["peak_time"]).to_numpy() == days["peak"]
    return [
        case.title,
        *(f"{one.mean():.1%}" for one in held),
        f"{days['above'].sum():.0f}",
        f"{days['above_chance'].sum():.0f}",
        f"{brier['above_chance'] / brier['naive']:.2f}" if brier["naive"] else "undefined",
        f"{right.mean():.0%}",
        f"{days['peak_time_chance'].mean():.0%}",
    ]


def share_of_time(case: Case, folder: Path, repeats: int = 10) -> float:
    """The CPU time of the paths and their figures, over that of the rest of a model's forecast."""
    run = lagwise.train(
        case.data(folder), settings={"search.method": "none"}, **case.trial(28).options()
    )
    series, config, spent = run.series, run.problem.config, [0.0, 0.0, 0.0]
    for _ in range(repeats):
        times = [time.process_time()]
        made = run.model.issue(series, case.midnight(case.test_start) - case.notice)
        times.append(time.process_time())
        template = template_of(made.track, -1, series, config, 0.0)
        times.append(time.process_time())
        peaks_of(made.table, {series.name: {made.table["time"].iloc[0]: template}.get}, (0, 1))
        times.append(time.process_time())
        spent = [
            old + end - start for old, start, end in zip(spent, times, times[1:], strict=False)
        ]
    whole, ordering, counting = spent
    return (ordering + counting) / (whole - ordering)  # `issue` makes a template too.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--series", nargs="+", choices=SERIES, default=list(SERIES))
    parser.add_argument("--trial", type=int, metavar="DAYS", help="the days before the test")
    args = parser.parse_args()
    cases = [SERIES[name].trial(args.trial) if args.trial else SERIES[name] for name in args.series]
    print(f"| {' | '.join(HEADER)} |\n|---|{'--:|' * (len(HEADER) - 1)}")
    for case in cases:
        print(f"| {' | '.join(row(case, args.data))} |", flush=True)
    print(f"\nPaths add {share_of_time(cases[0], args.data):.1%} to a forecast's time.")


if __name__ == "__main__":
    main()
