"""What bidding by cost saves, when a unit too little costs three times one too much.

    python benchmarks/bids.py DATA

It backtests the calm series and the distributor, and prices the errors of `bid` and `forecast`.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import lagwise
from hard_cases import WEATHER_FORECASTS
from protocol import CASES, Case

SHORT, LONG = 3, 1
SERIES = CASES | {"distributor": WEATHER_FORECASTS}


def row(case: Case, folder: Path) -> str:
    settings = {"forecast.costs": {"short": SHORT, "long": LONG}}
    table = lagwise.backtest(case.data(folder), settings=settings, **case.options()).forecasts
    table = table.set_index(pd.to_datetime(table["time"], utc=True))
    errors = table[["forecast", "bid"]].rsub(case.read(folder)["load"], axis="index").dropna()
    forecast, bid = np.maximum(SHORT * errors, -LONG * errors).mean()
    short = (errors["bid"] > 0).mean()
    return (
        f"| {case.title} | {forecast:,.1f} | {bid:,.1f} | {1 - bid / forecast:.1%} | {short:.1%} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--series", nargs="+", choices=SERIES, default=list(SERIES))
    args = parser.parse_args()
    print("| series | cost of the forecast | of the bid | saved | bid too low |")
    print("|---|--:|--:|--:|--:|")
    for name in args.series:
        print(row(SERIES[name], args.data), flush=True)


if __name__ == "__main__":
    main()
