"""What a calendar of terms and closures gains on 24 buildings of Cambridge University.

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
CLOSURES = ["2018-12-24..2019-01-01", "2019-12-24..2020-01-01"]
CALENDAR = {
    "holidays": dict.fromkeys(TERMS, "term") | dict.fromkeys(CLOSURES, "closure"),
    "days_off": ["closure"],
}
DAYS = {"all": "", "first in and after term": "10-08|12-09", "closed": "12-(?:2[4-9]|30)"}
"""Those that are scored, as patterns of month and day."""


def errors(frame: pd.DataFrame, calendar: dict) -> pd.Series:
    """The MAE on each kind of `DAYS`."""
    made = lagwise.backtest(
        frame,
        target="load",
        temperature="temperature",
        timezone="Europe/London",
        country="GB-ENG",
        issue_time="10:00",
        test_start="2019-07-01",
        test_end="2019-12-30",
        settings={"search.method": "none", "calendar": calendar},
    ).forecasts
    error, days = (made["forecast"] - made["actual"]).abs(), made["time"].dt.strftime("%m-%d")
    return pd.Series({kind: error[days.str.match(own)].mean() for kind, own in DAYS.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    file = next(parser.parse_args().data.rglob("cambridge_buildings.csv.gz"))
    table, ratios = pd.read_csv(file, index_col="time", parse_dates=True), {}
    print(f"MAE with the calendar over that without, on these days: {list(DAYS)}")
    for name, load in table.filter(regex=r"^b\d").items():
        frame = table[["temperature"]].assign(load=load.where(load != 0))  # Zeros are missing.
        ratios[name] = errors(frame, CALENDAR) / errors(frame, {})
        print(name, *(f"{ratio:.3f}" for ratio in ratios[name]), flush=True)
    print(pd.DataFrame(ratios).T.agg(["mean", "median", "min", "max"]).round(3))


if __name__ == "__main__":
    main()
