"""The error in the ten days after a lasting step is put into real load. Rewrites docs/checks.md.

    python benchmarks/steps.py DATA [--seed N]

Each step comes at a seeded time, after 20 weeks of the load as it was. They go up and down in turn.
The inputs are selected once for each time, before the step. With --seed the table is only printed.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import hard_cases
from lagwise.clock.grid import Span
from lagwise.config import load_config
from lagwise.pipeline.chain import run_chain
from lagwise.series import LOAD, LoadSeries
from page import rewrite, table
from protocol import CASES, Case

PAGE = Path(__file__).parents[1] / "docs" / "checks.md"
SITES = {
    "Finland": CASES["finland"],
    "New England": CASES["new-england"],
    "Victoria": CASES["victoria"],
    "a city": hard_cases.PANDEMIC,
    "a distributor": hard_cases.WEATHER_FORECASTS,
    "a feeder": hard_cases.FEEDER,
    "a feeder with solar": hard_cases.SOLAR_FEEDER,
}
FACTORS = (1.0, 1.3, 1.6, 3.0)
"""The first is no step."""
BEFORE, AFTER, DAY = pd.Timedelta(weeks=20), pd.Timedelta(days=10), pd.Timedelta(days=1)


def errors(case: Case, frame: pd.DataFrame, at: pd.Timestamp, sign: int) -> Iterator[float]:
    """For each factor, the WAPE of the first ten forecasts that are issued after `at`."""
    frame, day = frame[at - BEFORE : at + AFTER + 3 * DAY], at.tz_convert(case.timezone).date()
    settings = {"calendar.country": case.country, "forecast.issue_time": case.issue_time}
    config = load_config(None, settings | {"backtest.test_start": day, "search.method": "none"})
    step, spec = Span.parse(f"{(frame.index[1] - frame.index[0]).seconds // 60}min"), None
    for factor in FACTORS:
        load = frame[LOAD].where(frame.index < at, frame[LOAD] * factor**sign)
        series = LoadSeries(case.title, frame.assign(**{LOAD: load}), case.timezone, step)
        run = run_chain(series, config, reuse=spec)
        spec, made = run.tuning.spec, run.forecasts
        made = made[(made["issued"] > at) & (made["issued"] <= at + AFTER)]
        actual = load.reindex(made["time"].dt.tz_convert("UTC")).to_numpy()
        yield 100 * np.nansum(np.abs(made["forecast"] - actual)) / np.nansum(np.abs(actual))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=12, help="steps in each series")
    given, rows = parser.parse_args(), []
    for name, case in SITES.items():
        frame = case.read(given.data)
        times = frame[LOAD][frame.index[0] + BEFORE : frame.index[-1] - 2 * AFTER].dropna().index
        chosen = times[np.random.default_rng(given.seed).choice(len(times), given.count, False)]
        found = [list(errors(case, frame, at, (-1) ** n)) for n, at in enumerate(chosen)]
        rows.append([name, *(f"{one:.1f}" for one in np.mean(found, axis=0))])
        print(*rows[-1], file=sys.stderr)
    print(block := table(["WAPE, %", "no step", *(f"factor {f:g}" for f in FACTORS[1:])], rows))
    if not given.seed:
        rewrite("steps", block, page=PAGE)


if __name__ == "__main__":
    main()
