"""How often a lasting step that is put into real load is recognised. Rewrites docs/checks.md.

    python benchmarks/steps.py DATA

Each step comes at a seeded time, after 20 weeks of the load as it was. They go up and down in turn.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import hard_cases
from lagwise.cleaning.clean import clean
from lagwise.clock.grid import Span
from lagwise.config import load_config
from lagwise.config.project import Config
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
FACTORS, COUNT = (1.0, 1.3, 1.6, 3.0), 60
"""The first is no step, so it counts false alarms."""
BEFORE, AFTER, NEAR = pd.Timedelta(weeks=20), pd.Timedelta(days=3), pd.Timedelta(hours=3)


def recognised(series: LoadSeries, config: Config, at: pd.Timestamp, factor: float) -> bool:
    """Whether a jump at about `at` is known three days later. Without a step, any jump since."""
    frame = series.frame[at - BEFORE : at + AFTER]
    load = frame[LOAD].where(frame.index < at, frame[LOAD] * factor)
    cleaned = clean(replace(series, frame=frame.assign(**{LOAD: load})), config)
    onsets = [cleaned.aligned.grid.instant_of(jump.onset) for jump in cleaned.level_shifts]
    return any(at - NEAR <= onset <= at + (AFTER if factor == 1 else NEAR) for onset in onsets)


def counts(case: Case, folder: Path) -> Iterator[int]:
    frame, config = case.read(folder), load_config(None, {"calendar.country": case.country})
    step = Span.parse(f"{(frame.index[1] - frame.index[0]).seconds // 60}min")
    series = LoadSeries(case.title, frame, case.timezone, step)
    times = frame[LOAD][frame.index[0] + BEFORE : frame.index[-1] - AFTER].dropna().index
    chosen = times[np.random.default_rng(0).choice(len(times), COUNT, replace=False)]
    for factor in FACTORS:
        yield sum(
            recognised(series, config, at, factor ** (-1) ** n) for n, at in enumerate(chosen)
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    header = [f"of {COUNT} steps in", "no step", *(f"factor {one:g}" for one in FACTORS[1:])]
    rows = [[name, *map(str, counts(case, folder))] for name, case in SITES.items()]
    print(block := table(header, rows))
    rewrite("steps", block, page=PAGE)


if __name__ == "__main__":
    main()
