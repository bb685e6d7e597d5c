"""Valente and Maldonado (2020): a month of British load, by SVR-FFS and its comparisons.

Each forecast is recursive over the whole of October 2008. The number of lags, C and γ are chosen
on the 30 days before; the paper chose the number of lags on the test month. Its grids are for
unscaled load, so a small one for standardised load takes their place. Every SVR is trained on
the same rows: 1,440 for validation, then 2,880.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import holidays
import numpy as np
import pandas as pd
import sources
from autoregression import Autoregression, Inputs, best_of
from reporting import parser, print_table
from threadpoolctl import threadpool_limits

from lagwise.arrays import Ints
from lagwise.evaluation.metrics import mape
from lagwise.models.comparison import SERIES_MODELS
from lagwise.models.svr import EpsilonSVR
from lagwise.selection.ffs import ForwardSelector
from lagwise.selection.filters import published_lags

END = "2008-10-31"
COLUMNS = {"GB": "ND", "E&W": "ENGLAND_WALES_DEMAND", "IO14_DEM": "I014_ND", "IO14_TGSD": "TSD"}
SERIES = (*COLUMNS, "GB daily")
GRIDS: dict[str, dict[str, list[float]]] = {
    "rbf": {"C": [1, 10], "gamma": [0.1, 1]},
    "linear": {"C": [0.01]},
}
PUBLISHED = {
    "naive": (18.36, 18.8, 18.51, 16.12, 6.45),
    "seasonal naive, first season": (11.44, 11.7, 11.5, 11.44, 5.18),
    "seasonal naive, week": (None, None, None, None, None),
    "ARIMA, first season": (11.51, 11.47, 10.99, 11.41, 6.13),
    "ARIMA, week": (5.40, 5.52, 5.67, 5.87, 4.37),
    "TBATS": (15.63, 8.47, 8.28, 7.70, 2.75),
    "SVR, lag set 1": (16.04, 30.26, 27.36, 19.60, 98.00),
    "SVR, lag set 2": (19.96, 16.95, 17.13, 16.09, 67.97),
    "SVR, lag set 3": (17.96, 965.31, 22.11, 480.14, 3.82),
    "SVR, lag set 4": (12.17, 12.70, 16.97, 40.18, 2.81),
    "SVR, lag set 5": (34.83, 21.01, 9.70, 187.67, 2.25),
    "SVR, lag set 6": (11.29, 10.50, 10.67, 10.39, 2.65),
    "SVR, lag set 7": (14.54, 9.83, 11.24, 7.12, 2.56),
    "SVR, lag set 8": (8.83, 15.61, 15.17, 14.35, None),
    "SVR-FFS, linear": (6.58, 6.39, 6.32, 6.41, 5.14),
    "SVR-FFS, RBF": (4.88, 5.44, 5.20, 5.57, 1.82),
    "SVR-FFS, RBF, largest change": (None, None, None, None, None),
}
"""MAPE for each of `SERIES` (table 6)."""


@dataclass(frozen=True)
class Case:
    """One series, split as in table 2, with the seasons of table 4."""

    load: pd.Series
    candidates: Inputs
    seasons: tuple[int, ...]
    month: int
    max_inputs: int

    @property
    def test(self) -> Ints:
        return np.arange(len(self.load) - self.month, len(self.load))

    def rows_before(self, period: Ints) -> Ints:
        # Lag set 8 reaches three steps past the candidates.
        return np.arange(self.candidates.lags[-1] + 3, period[0])

    def svr_error(self, inputs: Inputs, period: Ints, **params: Any) -> float:
        model = EpsilonSVR(epsilon=0.01, gamma_per_input=True, **params)
        rows = self.rows_before(period)
        return Autoregression(model, inputs, rows, "standard").mape(period, self.month)

    def tuned(self, inputs: Inputs, kernel: str) -> dict[str, Any]:
        error = partial(self.svr_error, inputs, self.test - self.month, kernel=kernel)
        return best_of(GRIDS[kernel], error) | {"kernel": kernel}

    def series_model(self, name: str, **params: Any) -> str:
        history, future = self.load.to_frame("load")[: -self.month], self.load[-self.month :]
        seasons = self.seasons if len(self.seasons) > 1 else (7, 365)
        model = SERIES_MODELS.build(name, params, seasons=seasons).fit(history)
        forecast = model.forecast(history, pd.DataFrame(index=future.index))
        return f"{mape(future.to_numpy(), forecast):.2f}"

    def fixed(self, number: int) -> str:
        if number == 8 and len(self.seasons) == 1:
            return "n/a"
        lags = published_lags(number, self.seasons)
        inputs = Inputs.of(self.candidates.values, lags, self.candidates.covariates)
        return f"{self.svr_error(inputs, self.test, **self.tuned(inputs, 'rbf')):.2f}"

    def forward(self, kernel: str, direction: str) -> str:
        """Choose the size on validation, then select anew with the validation rows included."""
        validation = self.test - self.month
        shared: dict[str, Any] = {"kernel": kernel, "C": GRIDS[kernel]["C"][-1], "gamma": 0.1}
        selector = ForwardSelector(max_inputs=self.max_inputs, max_rows=3000, **shared)
        selector.set_params(direction=direction).fit(
            *self.candidates.at(self.rows_before(validation)),
            validate=lambda cols: self.svr_error(self.candidates.take(cols), validation, **shared),
        )
        size = len(selector.order_)
        params = self.tuned(self.candidates.take(selector.order_), kernel)
        selector.set_params(max_inputs=size, choose_size=False)
        selector.fit(*self.candidates.at(self.rows_before(self.test)))
        error = self.svr_error(self.candidates.take(selector.order_), self.test, **params)
        return f"{error:.2f} ({size:,} inputs)"

    def methods(self) -> Iterator[Callable[[], str]]:
        """In the order of `PUBLISHED`."""
        first_and_week = self.seasons if len(self.seasons) > 1 else (365, 7)
        yield partial(self.series_model, "naive")
        for name in ("seasonal-naive", "arima"):
            yield from (partial(self.series_model, name, season=each) for each in first_and_week)
        yield partial(self.series_model, "tbats")
        yield from (partial(self.fixed, number) for number in range(1, 9))
        yield partial(self.forward, "linear", "smallest")
        yield partial(self.forward, "rbf", "smallest")
        yield partial(self.forward, "rbf", "largest")


def read_case(data: Path, name: str) -> Case:
    load = sources.britain(data, COLUMNS.get(name, "ND")).loc[:END]
    if name in COLUMNS:
        load = load.iloc[-(17_535 + 3 * 1440) :]
        return Case(load, Inputs.of(load.to_numpy(), np.arange(1, 17_533)), (48, 336), 1440, 2048)
    load = load.resample("D").sum()
    days_off = holidays.country_holidays("GB", subdiv="ENG")
    holiday = np.array([[day in days_off] for day in load.index], dtype=float)
    return Case(load, Inputs.of(load.to_numpy(), np.arange(1, 366), holiday), (7,), 30, 128)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--series", nargs="+", choices=SERIES, default=["GB", "GB daily"])
    arguments = options.parse_args()
    for name in arguments.series:
        methods = read_case(arguments.data, name).methods()
        rows = (
            [method, figures[SERIES.index(name)] or "", run()]
            for (method, figures), run in zip(PUBLISHED.items(), methods, strict=True)
        )
        print_table(f"{name}: MAPE, %", ["method", "paper", "ours"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
