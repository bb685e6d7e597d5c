"""The error with cleaning over that without, on real load. Rewrites its table in docs/checks.md.

    python benchmarks/cleaning.py DATA [--trial] [--set KEY=VALUE]

Both are scored on every reading, whatever cleaning made of it.
"""

import argparse
import statistics
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import hard_cases
import lagwise
from lagwise.config.layers import parse_setting
from page import rewrite, table
from protocol import CASES, Case

PAGE = Path(__file__).parents[1] / "docs" / "checks.md"
DAILY = (*CASES.values(), hard_cases.PANDEMIC, hard_cases.WEATHER_FORECASTS, hard_cases.FEEDER)


def buildings(folder: Path) -> Iterator[Case]:
    columns = pd.read_csv(folder / hard_cases.BUILDINGS_FILE, nrows=0).filter(regex=r"^b\d")
    return map(hard_cases.building, columns)


def forecast_error(frame: pd.DataFrame, case: Case, settings: dict[str, Any]) -> float:
    """The MAE of a backtest of `frame`, which is like that of `Case.read`."""
    known = [column for column in frame if column.startswith("known:")]
    temperature = "temperature" if "temperature" in frame else None
    case = replace(case, weather=())  # In such a frame, all but temperature is `known`.
    options = case.options() | {"target": "load", "stamp": "start", "known": known}
    run = lagwise.backtest(frame, settings=settings, **options | {"temperature": temperature})
    made = run.forecasts.set_index(pd.to_datetime(run.forecasts["time"], utc=True))["forecast"]
    return float((made - frame["load"].tz_convert("UTC")).abs().mean())


def by_day(frame: pd.DataFrame, case: Case, how: str) -> pd.DataFrame:
    """Each whole day's peak or energy, with its mean weather."""
    days = frame.tz_convert(case.timezone).resample("D")
    whole = days["load"].count() >= days["load"].size() - 2
    return days.mean().assign(load=days["load"].agg(how).where(whole))


def tasks(folder: Path) -> Iterator[tuple[str, Case, pd.DataFrame]]:
    for kind, cases in (("buildings", buildings(folder)), ("substations", hard_cases.SUBSTATIONS)):
        yield from ((kind, case, case.read(folder)) for case in cases)
    for kind, how in (("daily peaks", "max"), ("daily energy", "mean")):
        for case in DAILY:
            yield kind, replace(case, issue_time="00:00"), by_day(case.read(folder), case, how)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--trial", action="store_true", help="test just before each test period")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--only", default="", help="the kinds of task that begin so")
    given, ratios = parser.parse_args(), dict[str, list[float]]()
    settings = dict(map(parse_setting, given.set))
    for kind, case, frame in tasks(given.data):
        if not kind.startswith(given.only):
            continue
        own = case.trial(case.test_days) if given.trial else case
        cleaned, raw = (
            forecast_error(frame, own, settings | {"clean.faults": faults})
            for faults in (True, False)
        )
        ratios.setdefault(kind, []).append(cleaned / raw)
        print(f"{kind}, {case.title}: {cleaned / raw:.4f}", file=sys.stderr)
    rows = [
        [kind, str(len(own)), *(f"{how(own):.3f}" for how in (statistics.fmean, min, max))]
        for kind, own in ratios.items()
    ]
    print(block := table(["MAE with cleaning ÷ without", "series", "mean", "best", "worst"], rows))
    if not (given.trial or given.set or given.only):
        rewrite("cleaning", block, page=PAGE)


if __name__ == "__main__":
    main()
