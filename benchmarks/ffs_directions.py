"""Compare the two directions of the FFS score, on test months of three series.

Lags up to a year are ranked on 1,440 rows. Their number is chosen on the 30 days that follow, for
each horizon, and the SVR is refitted on the 1,440 rows before the test month.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from lagwise.arrays import Ints
from lagwise.evaluation.metrics import mape
from lagwise.models.svr import EpsilonSVR
from lagwise.selection.ffs import ForwardSelector
from papers import sources
from papers.autoregression import Autoregression, Inputs
from papers.reporting import print_table

SERIES = {
    "Britain": (sources.britain, 2008),
    "Victoria": (sources.victoria, 2014),
    "Korea": (sources.korea, 2019),
}
DIRECTIONS: tuple[Literal["smallest", "largest"], ...] = ("smallest", "largest")
ROWS = 1440


def steps_a_day(load: pd.Series) -> int:
    return int(pd.Timedelta(days=1) // (load.index[1] - load.index[0]))


def last_week(load: pd.Series, start: pd.Timestamp) -> float:
    """The MAPE of repeating the load of a week before, for scale."""
    day = steps_a_day(load)
    test = load.index.get_loc(start) + np.arange(30 * day)
    return mape(load.iloc[test], load.to_numpy()[test - 7 * day]) or 0.0


def one_month(
    load: pd.Series, start: pd.Timestamp, direction: Literal["smallest", "largest"]
) -> list[tuple[float, int]]:
    """MAPE and the number of lags, a day ahead and then a month ahead."""
    day = steps_a_day(load)
    candidates = Inputs.of(load.to_numpy(), np.arange(1, round(365.25 * day) + 1))
    test = load.index.get_loc(start) + np.arange(30 * day)
    validation, horizons = test - len(test), (day, len(test))

    def fitted(columns: Ints, period: Ints) -> Autoregression:
        model = EpsilonSVR(C=10, epsilon=0.01, gamma=0.1, gamma_per_input=True)
        rows = np.arange(period[0] - ROWS, period[0])
        return Autoregression(model, candidates.take(columns), rows, "standard")

    selector = ForwardSelector(direction=direction, choose_size=False)
    ranking = selector.fit(*candidates.at(np.arange(validation[0] - ROWS, validation[0]))).ranking_
    sizes = 2 ** np.arange(12)
    models = (fitted(ranking[:size], validation) for size in sizes)
    errors = [[model.mape(validation, horizon) for horizon in horizons] for model in models]
    best = zip(sizes[np.argmin(errors, axis=0)], horizons, strict=True)
    return [(fitted(ranking[:size], test).mape(test, horizon), size) for size, horizon in best]


def rows(data: Path, names: list[str], months: list[int]) -> Iterator[list[str]]:
    errors = []
    for name in names:
        read, year = SERIES[name]
        load = read(data)
        for start in (pd.Timestamp(year, month, 1) for month in months):
            runs = [one_month(load, start, direction) for direction in DIRECTIONS]
            cells = [cell for by_horizon in zip(*runs, strict=True) for cell in by_horizon]
            errors.append([last_week(load, start), *(error for error, _ in cells)])
            shown = [f"{error:.2f} ({size:,})" for error, size in cells]
            yield [f"{name}, {start:%Y-%m}", f"{errors[-1][0]:.2f}", *shown]
    yield ["median", *(f"{median:.2f}" for median in np.median(errors, axis=0))]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("data", type=Path, help="the folder of benchmark data")
    arguments.add_argument("--series", nargs="+", choices=SERIES, default=list(SERIES))
    arguments.add_argument("--months", nargs="+", type=int, choices=range(1, 13), default=[2, 5])
    given = arguments.parse_args()
    header = [f"{ahead} ahead, {way}" for ahead in ("day", "month") for way in DIRECTIONS]
    table = rows(given.data, given.series, given.months)
    print_table("MAPE, % (lags)", ["30 days from the first of", "last week's load", *header], table)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
