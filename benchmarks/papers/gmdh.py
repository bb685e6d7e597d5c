"""Yu, Park and Kim (2018): five selectors before a ν-SVR, on three months of Korean load.

The paper takes C, γ and ν from a reference. Here ν is 0.5, and C and γ are chosen for each month
and selector on day-ahead forecasts of the two weeks before the month.
"""

import statistics
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import sources
from autoregression import Autoregression, Inputs, best_of
from reporting import cpu_timed, parser, print_table, spread
from threadpoolctl import threadpool_limits

from lagwise.models.svr import NuSVR
from lagwise.selection.chain import build_chain

MONTHS = ("2014-04", "2014-07", "2014-11")
HORIZONS = (1, 24, 168)
GRID: dict[str, list[float]] = {"C": [1, 10], "gamma": [0.02, 0.05, 0.2]}
THIRD = {"share": 1 / 3}
SELECTORS: dict[str, list[tuple[str, dict[str, Any]]]] = {
    "correlation": [("correlation", {})],
    "mutual information": [("mutual-information", {})],
    "GMDH": [("gmdh", {})],
    "correlation + GMDH": [("correlation", THIRD), ("gmdh", {})],
    "mutual information + GMDH": [("mutual-information", THIRD), ("gmdh", {})],
}
PUBLISHED_MAPE = {
    "correlation": (0.532, 1.723, 2.090),
    "mutual information": (0.524, 1.522, 1.952),
    "GMDH": (0.508, 1.497, 1.966),
    "correlation + GMDH": (0.519, 1.558, 2.008),
    "mutual information + GMDH": (0.489, 1.424, 1.894),
}
"""Over the three months, for each horizon (table 3)."""
PUBLISHED_APRIL = {
    "correlation": ("1 2 166 167 168", 10),
    "mutual information": ("1 2 167 168", 3402),
    "GMDH": ("1 2 24 167 168", 1484),
    "correlation + GMDH": ("1 2 5 24 167 168", 190),
    "mutual information + GMDH": ("1 2 23 24 25 167 168", 3572),
}
"""The lags (table 2) and the seconds that selecting them took (table 4)."""


class Month:
    """One test month, with the paper's training rows."""

    def __init__(self, load: pd.Series, month: str) -> None:
        times = load.index
        calendar = np.column_stack([np.eye(7)[times.day_of_week], np.eye(24)[times.hour]])
        self.inputs = Inputs.of(load.to_numpy(), sources.WEEK_OF_LAGS, calendar)
        self.rows = sources.korean_rows(times, pd.Timestamp(month))
        self.test = np.flatnonzero(times.to_period("M") == month)
        self.errors = cache(self._errors)

    def select(self, name: str, seed: int) -> tuple[tuple[int, ...], float]:
        """The chosen columns, and the CPU seconds that choosing took."""
        selector = build_chain(SELECTORS[name], random_state=seed)
        _, seconds = cpu_timed(lambda: selector.fit(*self.inputs.at(self.rows)))
        return tuple(sorted(selector.order_)), seconds

    def tune(self, columns: tuple[int, ...]) -> dict[str, Any]:
        inputs = self.inputs.take(np.array(columns))
        validation = np.arange(self.test[0] - 14 * 24, self.test[0])
        train = self.rows[self.rows < validation[0]]

        def error(**params: Any) -> float:
            return Autoregression(NuSVR(**params), inputs, train, "minmax").mape(validation, 24)

        return best_of(GRID, error)

    def _errors(self, columns: tuple[int, ...], **params: Any) -> list[float]:
        inputs = self.inputs.take(np.array(columns))
        model = Autoregression(NuSVR(**params), inputs, self.rows, "minmax")
        return [model.mape(self.test, horizon) for horizon in HORIZONS]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    load = sources.korea(arguments.data)
    months = [Month(load, month) for month in MONTHS]
    accuracy, april = [], []
    for name, steps in SELECTORS.items():
        seeds = range(arguments.seeds if steps[-1][0] == "gmdh" else 1)
        by_seed = defaultdict(list)
        for month in months:
            chosen, seconds = zip(*(month.select(name, seed) for seed in seeds), strict=True)
            params = month.tune(chosen[0])
            for seed, columns in zip(seeds, chosen, strict=True):
                by_seed[seed].append(month.errors(columns, **params))
            if month is months[0]:
                lags = " ".join(map(str, month.inputs.take(np.array(chosen[0])).lags))
                published, took = PUBLISHED_APRIL[name]
                april.append([name, published, lags, took, f"{statistics.fmean(seconds):.2f}"])
        overall = np.mean(list(by_seed.values()), axis=1).T
        pairs = zip(PUBLISHED_MAPE[name], overall.tolist(), strict=True)
        cells = [cell for paper, ours in pairs for cell in (f"{paper:.3f}", spread(ours, 3))]
        accuracy.append([name, *cells])

    header = [cell for hours in HORIZONS for cell in (f"{hours} h, paper", "ours")]
    print_table("MAPE over April, July and November 2014, %", ["selector", *header], accuracy)
    header = ["selector", "lags, paper", "ours (seed 0)", "seconds, paper", "ours"]
    print_table(f"April's selection, on {len(months[0].rows):,} rows (paper 2,904)", header, april)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
