"""The day-ahead benchmark: its four series, and the rules every forecaster is run by.

A forecast is issued at local midnight for the whole local day, on every day of the test year.
Models are refitted every 28 days on all history since the first training day.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.ingest import read_series

REFIT_DAYS = 28
OPERATOR_FORECAST = "Day-ahead Total Load Forecast [MW] - BZN|FI"
"""The column of the Finnish files that holds the operator's own forecast."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """One series, with all that a forecaster is told about it. Dates are local and inclusive."""

    title: str
    files: str
    timezone: str
    country: str
    coordinates: tuple[float, float]
    """Of the largest city, for OpenSTEF's daylight input."""
    train_start: date
    test_start: date
    test_end: date
    temperature: str | None = None
    known: tuple[str, ...] = ()
    issue_time: str = "00:00"
    doubled_hour: bool = False
    """The file has 24 rows every day, so the repeated autumn hour is no measurement."""

    def paths(self, folder: Path) -> list[Path]:
        """The series' files, in `folder` or in its `benchmark` subfolder."""
        for place in (folder / "benchmark", folder):
            if found := sorted(place.glob(self.files)):
                return found
        raise SystemExit(f"{folder} holds no {self.files}, the load of {self.title}.")

    def options(self) -> dict[str, Any]:
        """The keyword arguments of `lagwise.backtest`."""
        return {
            "timezone": self.timezone,
            "country": self.country,
            "temperature": self.temperature,
            "known": list(self.known),
            "issue_time": self.issue_time,
            "train_start": self.train_start.isoformat(),
            "test_start": self.test_start.isoformat(),
            "test_end": self.test_end.isoformat(),
            "refit": f"{REFIT_DAYS}D",
        }

    def trial(self, days: int) -> "Case":
        """The same, tested on the last `days` days before the test year."""
        return replace(
            self,
            test_start=self.test_start - timedelta(days=days),
            test_end=self.test_start - timedelta(days=1),
        )

    def folds(self) -> list[tuple[date, date]]:
        """The first and last day forecast by each fit."""
        firsts = pd.date_range(self.test_start, self.test_end, freq=f"{REFIT_DAYS}D").date
        return [(day, min(day + timedelta(REFIT_DAYS - 1), self.test_end)) for day in firsts]

    def midnight(self, day: date) -> pd.Timestamp:
        return pd.Timestamp(day, tz=self.timezone).tz_convert("UTC")

    def read(self, folder: Path) -> pd.DataFrame:
        """What was measured on the training and test days: `load` and the covariates, by UTC."""
        config = DataConfig(
            sources=[str(path) for path in self.paths(folder)],
            timezone=self.timezone,
            temperature=self.temperature,
            known=list(self.known),
        )
        (series,) = read_series(config).series
        return self.measured(series.frame)

    def measured(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` on whole local days, without the readings that are not measurements."""
        times = pd.date_range(
            self.midnight(self.train_start),
            self.midnight(self.test_end + timedelta(days=1)),
            freq=frame.index[1] - frame.index[0],
            inclusive="left",
            name="time",
        )
        frame = frame.reindex(times)
        if self.doubled_hour:
            repeated = times.tz_convert(self.timezone).tz_localize(None).duplicated(keep=False)
            frame["load"] = frame["load"].mask(repeated)
        return frame


CASES = {
    "victoria": Case(
        title="Victoria",
        files="vic_electricity.csv",
        timezone="Australia/Melbourne",
        country="AU-VIC",
        coordinates=(-37.81, 144.96),
        temperature="Temperature",
        train_start=date(2012, 1, 1),
        test_start=date(2014, 1, 1),
        test_end=date(2014, 12, 31),
    ),
    "new-england": Case(
        title="New England",
        files="selected_data_ISONE.csv",
        timezone="America/New_York",
        country="US",
        coordinates=(42.36, -71.06),
        temperature="temperature",
        doubled_hour=True,
        train_start=date(2011, 1, 1),
        test_start=date(2014, 1, 1),
        test_end=date(2014, 12, 31),
    ),
    "korea": Case(
        title="Korea",
        files="kpx_hourly_demand_20200731.csv",
        timezone="Asia/Seoul",
        country="KR",
        coordinates=(37.57, 126.98),
        train_start=date(2016, 1, 1),
        test_start=date(2019, 1, 1),
        test_end=date(2019, 12, 31),
    ),
    "finland": Case(
        title="Finland",
        files="entsoe_FI_20??.csv",
        timezone="Europe/Helsinki",
        country="FI",
        coordinates=(60.17, 24.94),
        train_start=date(2018, 1, 1),
        test_start=date(2021, 1, 1),
        test_end=date(2021, 12, 31),
    ),
}

OPERATOR_CASE = replace(CASES["finland"], known=(OPERATOR_FORECAST,), issue_time="10:00")
"""Finland as a trader meets it: issued the morning before, with the operator's forecast at hand."""
