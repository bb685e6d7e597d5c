"""Making series of gathered rows, with their weather: all at once, or a batch in any process."""

import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import cast

from lagwise.ingest.assembly import assemble
from lagwise.ingest.findings import Findings
from lagwise.ingest.gathering import Gathered
from lagwise.ingest.shape import clock_doubt, future_doubt
from lagwise.ingest.shelf import Batch
from lagwise.ingest.weather.joining import joined, with_forecast_columns
from lagwise.ingest.weather.stations import located, with_own_station
from lagwise.ingest.weather.tracks import Weather
from lagwise.series import LoadSeries, weather_kind


@dataclass(frozen=True, eq=False)
class Made:
    """All that a reading needs to know of some series, without their values."""

    names: list[str]
    failed: dict[str, str]
    findings: Findings
    of_weather: dict[str, Findings]
    weather_kinds: set[str | None]
    """Those of the first series."""
    clock_doubts: list[str | None]
    """For each series of a sample."""
    future_doubts: dict[str, str]


@dataclass(frozen=True, eq=False)
class Making:
    source: Gathered
    weather: dict[str, Weather]
    """By its key in the config."""
    shapes_checked: int
    """With 0, neither the clock nor the dates are doubted."""

    def make(self) -> tuple[list[LoadSeries], Made]:
        config, findings = self.source.config, Findings()
        of_weather = {key: Findings(f"data.{key}") for key in self.weather}
        bare, failed = assemble(self.source, findings)
        series = []
        for one in bare:
            one = with_forecast_columns(one, config.lead, findings)
            for key, weather in self.weather.items():
                one = joined(one, weather.beside(one), config, of_weather[key])
            series.append(located(with_own_station(one, config), config))
        checked = series if self.shapes_checked else []
        sample = checked[:: len(checked) // (self.shapes_checked or 1) + 1]
        return series, Made(
            names=[one.name for one in series],
            failed=failed,
            findings=findings,
            of_weather=of_weather,
            weather_kinds={weather_kind(column) for one in series[:1] for column in one.frame},
            clock_doubts=list(map(clock_doubt, sample)),
            future_doubts={one.name: doubt for one in checked if (doubt := future_doubt(one))},
        )


@dataclass(frozen=True)
class Waiting:
    """Some series that have been read, in a file of this run's own."""

    names: list[str]
    path: Path

    def series(self) -> list[LoadSeries]:
        return cast(list[LoadSeries], pickle.loads(self.path.read_bytes()))


def put_aside(thing: object, path: Path) -> Path:
    path.write_bytes(pickle.dumps(thing, pickle.HIGHEST_PROTOCOL))
    return path


def make_shelved(shared: Path, batch: Batch, path: Path) -> tuple[Waiting, Made]:
    """`shared` holds the `Making` of all batches. The series go to `path`."""
    making = _opened(shared)
    series, made = replace(making, source=batch.taken_from(making.source)).make()
    return Waiting(made.names, put_aside(series, path)), made


@lru_cache(maxsize=1)
def _opened(shared: Path) -> Making:
    """Once in a process, so that the weather is also brought to the load's grid only once."""
    return cast(Making, pickle.loads(shared.read_bytes()))
