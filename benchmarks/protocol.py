"""The rules every forecaster is run by, and the four calm series.

Forecasts cover whole local days, and learn from all history since the first training day. Lagwise
refits as it does by default, and a peer every `refit_days`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.ingest import read_frame, read_series

OPERATOR_FORECAST = "Day-ahead Total Load Forecast [MW] - BZN|FI"
"""The column of the Finnish files that holds the operator's own forecast."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """One series, with all that a forecaster is told about it. Dates are local and inclusive."""

    title: str
    files: str
    timezone: str
    country: str | None = None
    coordinates: tuple[float, float] | None = None
    """For OpenSTEF's daylight input: the largest city's, if the place is known."""
    train_start: date
    test_start: date
    test_end: date
    temperature: str | None = None
    known: tuple[str, ...] = ()
    weather: tuple[tuple[str, str], ...] = ()
    """Those of `known` that Lagwise takes as weather: its flag, and the column."""
    issue_time: str = "00:00"
    """On the local clock. Any time but midnight is on the day before the first day forecast."""
    horizon_days: int = 1
    """The days that one forecast covers. The next forecast starts where it ends."""
    every: int = 1
    """One forecast in so many is issued and scored, from the first on."""
    refit_days: int = 28
    """How often a peer is refitted."""
    arrange: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """Turns the file's table into `load` and the covariates, by the starts of the intervals."""
    doubled_hour: bool = False
    """The file has 24 rows every day, so the repeated autumn hour is no measurement."""

    def paths(self, folder: Path) -> list[Path]:
        """The series' files, in `folder` or in its `benchmark` subfolder."""
        for place in (folder / "benchmark", folder):
            if found := sorted(place.glob(self.files)):
                return found
        raise SystemExit(f"{folder} holds no {self.files}, the load of {self.title}.")

    def data(self, folder: Path) -> list[Path] | pd.DataFrame:
        """The first argument of `lagwise.backtest`."""
        paths = self.paths(folder)
        return self.arrange(pd.read_csv(paths[0])).rename_axis("time") if self.arrange else paths

    def options(self) -> dict[str, Any]:
        """The flags of `lagwise.backtest`."""
        return {
            "target": "load" if self.arrange else None,
            "stamp": "start" if self.arrange else None,
            "timezone": self.timezone,
            "country": self.country,
            "temperature": self.temperature,
            "known": [name for name in self.known if name not in dict(self.weather).values()],
            **dict(self.weather),
            "issue_time": self.issue_time,
            "train_start": self.train_start.isoformat(),
            "test_start": self.test_start.isoformat(),
            "test_end": self.test_end.isoformat(),
        }

    @property
    def test_days(self) -> int:
        return (self.test_end - self.test_start).days + 1

    @property
    def notice(self) -> pd.Timedelta:
        """How long before its first midnight a forecast is issued, on the local clock."""
        return -pd.Timedelta(f"{self.issue_time}:00") % pd.Timedelta(days=1)

    def clock(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_convert(self.timezone).tz_localize(None)

    def issued(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """When the forecast of each interval is issued, on the local clock."""
        start, horizon = pd.Timestamp(self.test_start), pd.Timedelta(days=self.horizon_days)
        return start + (self.clock(times) - start) // horizon * horizon - self.notice

    def trial(self, days: int) -> "Case":
        """The same, tested on the last `days` days before the test period."""
        return replace(
            self,
            test_start=self.test_start - timedelta(days=days),
            test_end=self.test_start - timedelta(days=1),
        )

    def folds(self) -> list[tuple[date, date]]:
        """The first and last day forecast by each fit of a peer."""
        firsts = pd.date_range(self.test_start, self.test_end, freq=f"{self.refit_days}D").date
        return [(day, min(day + timedelta(self.refit_days - 1), self.test_end)) for day in firsts]

    def midnight(self, day: date) -> pd.Timestamp:
        return pd.Timestamp(day, tz=self.timezone).tz_convert("UTC")

    def read(self, folder: Path) -> pd.DataFrame:
        """What was measured on the training and test days: `load` and the covariates, by UTC."""
        data, flags = self.data(folder), self.options()
        roles = {key: flags[key] for key in ("target", "stamp", "timezone", "temperature")}
        roles["known"] = list(self.known)
        if isinstance(data, pd.DataFrame):
            reading = read_frame(data, DataConfig(**roles))
        else:
            reading = read_series(DataConfig(sources=[str(path) for path in data], **roles))
        (series,) = reading.series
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
            repeated = self.clock(times).duplicated(keep=False)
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
