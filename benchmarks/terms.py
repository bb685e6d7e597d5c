"""What a calendar of terms gains on 24 buildings of Cambridge University.

Each is forecast at 10:00 for the next day, from July to December 2019, without a search.
"""

import argparse
from pathlib import Path

import pandas as pd

import lagwise

TERMS = [
    *("2018-01-16..2018-03-16", "2018-04-24..2018-06-15", "2018-10-02..2018-11-30"),
    *("2019-01-15..2019-03-15", "2019-04-23..2019-06-14", "2019-10-08..2019-12-06"),
]
"""The weeks of lectures."""
TURNS = ["2019-10-08", "2019-12-09"]
"""The test's first working days in a term and after one."""


def errors(frame: pd.DataFrame, terms: list[str]) -> pd.Series:
    """The MAE of all days, and that of `TURNS`."""
    made = lagwise.backtest(
        frame,
        target="load",
        temperature="temperature",
        timezone="Europe/London",
        country="GB-ENG",
        issue_time="10:00",
        test_start="2019-07-01",
        test_end="2019-12-30",
        settings={"search.method": "none", "calendar.holidays": dict.fromkeys(terms, "term")},
    ).forecasts
    error, days = (made["forecast"] - made["actual"]).abs(), made["time"].dt.strftime("%Y-%m-%d")
    return pd.Series({"all days": error.mean(), "first days": error[days.isin(TURNS)].mean()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    file = next(parser.parse_args().data.rglob("cambridge_buildings.csv.gz"))
    table, ratios = pd.read_csv(file, index_col="time", parse_dates=True), {}
    print("MAE with the terms over that without: all days, first days")
    for name, load in table.filter(regex=r"^b\d").items():
        frame = table[["temperature"]].assign(load=load.where(load != 0))  # Zeros are missing.
        ratios[name] = errors(frame, TERMS) / errors(frame, [])
        print(name, *(f"{ratio:.3f}" for ratio in ratios[name]), flush=True)
    print(pd.DataFrame(ratios).T.agg(["mean", "median", "min", "max"]).round(3))


if __name__ == "__main__":
    main()
