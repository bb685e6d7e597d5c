"""What blends, irradiance and observations add. Rewrites its tables in docs/accuracy.md."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gefcom
import hard_cases
import lagwise
import page
from lagwise.pipeline.weather import BLEND
from territory import territory

Rows = Iterator[list[str]]
PLAIN = {"target": "load", "stamp": "start", "timezone": "UTC"}


def _mae(data: pd.DataFrame, **options: Any) -> float:
    return float(lagwise.backtest(data, **options).metrics["mae"])


def _row(label: str, before: float, after: float, style: str) -> list[str]:
    row = [label, format(before, style), format(after, style), f"{after / before - 1:+.1%}"]
    print(*row, sep="; ", file=sys.stderr, flush=True)
    return row


def _single_and_blend(
    data: pd.DataFrame, stations: str | list[str], **options: Any
) -> tuple[float, float]:
    """The MAE with the station that has the least validation error, and with all to choose from."""
    run = lagwise.backtest(data, temperature=stations, **options)
    errors = run.selection.diagnostics["stations"].set_index("station")["error"]
    if errors.idxmin() != BLEND:
        return run.metrics["mae"], run.metrics["mae"]
    return _mae(data, temperature=errors.drop(BLEND).idxmin(), **options), run.metrics["mae"]


def blends(folder: Path) -> Rows:
    zones, stations = gefcom.read(folder)
    year = PLAIN | {"country": "US", "test_start": "2007-07-01", "test_end": "2008-06-29"}
    total = stations.assign(load=zones.sum(axis="columns", skipna=False))
    errors = _single_and_blend(total, "station_*", **year)
    yield _row("GEFCom2012, the sum of 20 zones; 11 stations", *errors, ",.0f")
    quick = year | {"settings": {"search": "none"}}
    each = [_single_and_blend(stations.assign(load=zones[z]), "station_*", **quick) for z in zones]
    changes = [after / before - 1 for before, after in each]
    for name, change in (("median", np.median(changes)), ("worst", max(changes))):
        yield [f"GEFCom2012, the {name} zone", "", "", f"{change:+.1%}"]

    case = hard_cases.WEATHER_FORECASTS
    table = pd.read_csv(case.paths(folder)[0])
    data = table.filter(regex=r"^T\d").set_axis(case.data(folder).index)
    names = [name for name in data if "_" not in name]
    data["load"] = table["LDC1"].to_numpy()
    options = {key: value for key, value in case.options().items() if key != "temperature"}
    for label, settings in (("observed", {}), ("as forecast", _beside("*_forecast"))):
        errors = _single_and_blend(data, names, settings=settings, **options)
        yield _row(f"BigDEAL, {label}; 6 stations", *errors, ".2f")
    errors = _single_and_blend(territory(), "station_*", **PLAIN, test_start="2019-01-01")
    yield _row("A made-up territory; 25 stations", *errors, ".1f")


def choosing_time(_: Path) -> Rows:
    def seconds(data: pd.DataFrame) -> float:
        start = time.process_time()
        lagwise.train(data, temperature="station_*", **PLAIN)
        return time.process_time() - start

    data = territory()
    one = data[["load", "station_1"]]
    seconds(one[-24 * 90 :])  # The first run pays for imports.
    yield _row("CPU seconds to train on the made-up territory", seconds(one), seconds(data), ".1f")


def sunshine(folder: Path) -> Rows:
    for case in (hard_cases.SOLAR_FEEDER, hard_cases.FEEDER):
        data, options = case.data(folder), case.options()
        known = _mae(data, **options)
        place = {"data.location": [",".join(map(str, case.coordinates or ()))]}
        for label, settings in (("", {}), (", and its place", place)):
            settings |= {"data.feed.provider": "none", "data.irradiance": ["irradiance"]}
            weather = _mae(data, **options | {"known": []}, settings=settings)
            yield _row(case.title + label, known, weather, ".4f")


def _beside(forecasts: str) -> dict[str, str]:
    return {"data.forecast_columns": forecasts, "data.lead": "48h"}


def observations(folder: Path) -> Rows:
    case = hard_cases.PANDEMIC
    table = hard_cases.by_time(pd.read_csv(case.paths(folder)[0])).rename_axis("time")
    data = table[["temp", "temp_fc"]].assign(load=table["load_kw"])
    options = case.options() | {"known": []}
    for since in ("2017-03", "2019-01"):
        own = data.assign(temp_fc=data["temp_fc"][since:])
        both = _mae(own, **options | {"temperature": "temp"}, settings=_beside("*_fc"))
        yield _row(f"Forecasts since {since}", _mae(own[since:], **options), both, ",.0f")


TABLES: dict[str, tuple[Callable[[Path], Rows], list[str]]] = {
    "blends": (blends, ["MAE", "Best station", "Blend"]),
    "choosing": (choosing_time, ["", "1 station", "25 stations"]),
    "sunshine": (sunshine, ["MAE, MW", "`--known`", "`--irradiance`"]),
    "observations": (observations, ["MAE, kW", "Forecasts alone", "With observations"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    args = parser.parse_args()
    for name in args.tables:
        rows, header = TABLES[name]
        block = page.table([*header, "Change"], list(rows(args.data)))
        print(block)
        page.rewrite(name, block)


if __name__ == "__main__":
    main()
