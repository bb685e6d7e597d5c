"""Score Lagwise and its peers on the day-ahead benchmark.

A run of every forecaster on every series rewrites the tables in docs/accuracy.md; a partial run
prints them. The peers' forecasts are kept in benchmarks/out/, so only the first run waits for them.
"""

import argparse
import shutil
import statistics
import sys
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

import lagwise
import page
from lagwise.evaluation import metrics
from lagwise.series import KNOWN
from peers.runner import PEERS, Job, without_gaps
from protocol import CASES, OPERATOR_CASE, Case

Scores = dict[str, float]

QUANTILES = {"q05": 0.05, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q95": 0.95}
FORECASTERS = ("lagwise", *PEERS)
SERIES = (*CASES, "operator")

# Each row's label and format, and whether its mean over the series says anything.
ROWS = {
    "last-week": ("Same time last week", ".2f", True),
    **{name: (peer.label, ".2f", True) for name, peer in PEERS.items()},
    "lagwise": ("**Lagwise `auto`**", ".2f", True),
    "ratio": ("Lagwise ÷ best peer", ".3f", True),
    "coverage": ("Coverage of Lagwise's 90% interval, %", ".1f", True),
    "pinball": ("Pinball loss of its five quantiles, MW", ".1f", False),
}


def scored_load(case: Case, measured: pd.DataFrame) -> pd.Series:
    """The measured load of the test days, which every forecaster is scored against."""
    return measured["load"].loc[case.midnight(case.test_start) :].dropna()


def mape(actual: pd.Series, forecast: pd.Series) -> float:
    """MAPE over all of `actual`: nobody gains by leaving out a hard day."""
    forecast = forecast.reindex(actual.index)
    error = metrics.mape(actual, forecast)
    if error is None or forecast.isna().any():
        raise SystemExit(
            f"{forecast.isna().sum()} of the {len(actual)} measured intervals have no forecast."
        )
    return error


def last_week(load: pd.Series, timezone: str) -> pd.Series:
    """The load at the same local time a week earlier."""
    clock = load.index.tz_convert(timezone).tz_localize(None)
    earlier = load.groupby(clock).mean().reindex(clock - pd.Timedelta(days=7), method="ffill")
    return earlier.set_axis(load.index)


def run_lagwise(case: Case, folder: Path) -> pd.DataFrame:
    """The forecasts of `auto` by UTC time, given the files and the protocol's flags alone."""
    forecasts = lagwise.backtest(case.paths(folder), **case.options()).forecasts
    return forecasts.set_index(pd.to_datetime(forecasts["time"], utc=True))


def score_lagwise(actual: pd.Series, forecasts: pd.DataFrame) -> Scores:
    bands = forecasts[list(QUANTILES)].reindex(actual.index)
    scores = {
        "lagwise": mape(actual, forecasts["forecast"]),
        "coverage": metrics.coverage(actual, bands["q05"], bands["q95"]),
        "pinball": metrics.pinball(actual, bands, list(QUANTILES.values())),
    }
    return {name: value for name, value in scores.items() if value is not None}


def score_case(case: Case, folder: Path, *, only: Collection[str], python312: str | None) -> Scores:
    measured = case.read(folder)
    actual = scored_load(case, measured)
    filled = without_gaps(measured, case.timezone)["load"]
    scores = {"last-week": mape(actual, last_week(filled, case.timezone))}
    for name, peer in PEERS.items():
        for variant in peer.variants if name in only else ():
            forecast = Job.of(peer, variant, case, measured).forecasts(python312=python312)
            error = mape(actual, forecast)
            print(f"{case.title}: {name} ({variant}) {error:.3f}", file=sys.stderr)
            scores[name] = min(error, scores.get(name, error))
    if "lagwise" in only:
        scores |= score_lagwise(actual, run_lagwise(case, folder))
        print(f"{case.title}: lagwise {scores['lagwise']:.3f}", file=sys.stderr)
    if scores.keys() >= set(FORECASTERS):
        scores["ratio"] = scores["lagwise"] / min(scores[name] for name in PEERS)
    return scores


def series_table(scores: Mapping[str, Scores]) -> str:
    """A column for each series, by title, and a row for each score that all of them have."""
    rows = []
    for key, (label, style, averaged) in ROWS.items():
        if all(key in column for column in scores.values()):
            values = [column[key] for column in scores.values()]
            mean = format(statistics.fmean(values), style) if averaged else ""
            rows.append([label, *(format(value, style) for value in values), mean])
    return page.table(["MAPE, %", *scores, "Mean"], rows)


def operator_table(case: Case, folder: Path, *, only: Collection[str]) -> str:
    """Lagwise against the forecast it is given, where the operator published one."""
    measured = case.read(folder)
    operator = measured.filter(like=KNOWN).squeeze(axis="columns").dropna()
    actual = scored_load(case, measured)
    actual = actual[actual.index.isin(operator.index)]
    theirs = mape(actual, operator)
    rows = [["The operator's forecast", f"{theirs:.2f}"]]
    if "lagwise" in only:
        ours = mape(actual, run_lagwise(case, folder)["forecast"])
        rows.append(["**Lagwise `auto`**, given that forecast with `--known`", f"{ours:.2f}"])
        rows.append(["Lagwise ÷ operator", f"{ours / theirs:.3f}"])
    return page.table(
        [f"{case.title}, issued at {case.issue_time} the day before", "MAPE, %"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--series", nargs="+", choices=SERIES, default=SERIES)
    parser.add_argument("--only", nargs="+", choices=FORECASTERS, default=FORECASTERS)
    parser.add_argument(
        "--trial", type=int, metavar="DAYS", help="test on the last DAYS before each test year"
    )
    parser.add_argument(
        "--python312",
        metavar="PATH",
        default=shutil.which("python3.12"),
        help="the Python 3.12 that OpenSTEF needs (default: python3.12 on the PATH)",
    )
    args = parser.parse_args()

    def period(case: Case) -> Case:
        return case.trial(args.trial) if args.trial else case

    scores = {
        case.title: score_case(period(case), args.data, only=args.only, python312=args.python312)
        for name, case in CASES.items()
        if name in args.series
    }
    tables = [series_table(scores)] if scores else []
    if "operator" in args.series:
        tables.append(operator_table(period(OPERATOR_CASE), args.data, only=args.only))
    block = "\n\n".join(tables)
    print(block)
    if not args.trial and {*args.series, *args.only} == {*SERIES, *FORECASTERS}:
        page.rewrite("accuracy", block)


if __name__ == "__main__":
    main()
