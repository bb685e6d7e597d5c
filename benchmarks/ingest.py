"""Time and memory to read large files, and to add a day to the history of many series.

    python benchmarks/ingest.py [--rows 5000000] [--readings 1000000] [--series 200]

Each file is read in a process of its own, so that its peak memory can be told apart.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from lagwise.clock.grid import Span
from lagwise.config.data import DataConfig
from lagwise.ingest import read_series
from lagwise.series import LoadSeries
from lagwise.store.history import History, Origin
from meter_exports import EXPORTS

Result = TypeVar("Result")
ZONE = "Europe/Berlin"
LAYOUTS = {"one series, ISO stamps, 1 min": 1, "100 series, German dialect, 15 min": 100}


def write_file(path: Path, rows: int, series: int) -> float:
    """Write local stamps with their clock changes. Returns the sum of the load."""
    step = "1min" if series == 1 else "15min"
    wall = pd.date_range("2010-01-01", periods=rows // series, freq=step, tz=ZONE).tz_localize(None)
    load = np.random.default_rng(0).uniform(1000, 9000, rows).round(2)
    numbers = pd.Series(pa.array(load).cast(pa.string()), dtype="str")
    if series == 1:
        table = pa.table({"time": wall.as_unit("s"), "load": numbers})
    else:
        table = pa.table(
            {
                "Zeit": pa.array(wall.strftime("%d.%m.%Y %H:%M")).take(np.arange(rows) // series),
                "Abgang": pa.array([f"A{n}" for n in range(series)]).take(np.arange(rows) % series),
                "Last": numbers.str.replace(".", ","),
            }
        )
    options = pyarrow.csv.WriteOptions(delimiter="," if series == 1 else ";", quoting_style="none")
    pyarrow.csv.write_csv(table, path, options)
    return float(load.sum())


def write_export(path: Path, form: str, readings: int) -> float:
    """Write about `readings` readings of a meter. Returns the sum of the load."""
    times = pd.date_range("2010-01-01", periods=readings // 288 * 288, freq="5min", tz="UTC")
    use = pd.Series(np.random.default_rng(0).uniform(0.02, 0.5, len(times)).round(3), times)
    with path.open("w") as file:
        file.writelines(EXPORTS[form](use))
    return float(use.sum()) * (1000 if "XML" in form else 1)  # Green Button counts Wh.


def read_file(path: Path) -> tuple[float, float, float]:
    """CPU seconds, peak gigabytes, and the sum of the load."""
    start = time.process_time()
    reading = read_series(DataConfig(sources=[str(path)], timezone=ZONE))
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return seconds, peak, sum(series.frame["load"].sum() for series in reading.series)


def apart(job: Callable[..., Result], *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def measure(name: str, path: Path, rows: int, written: float) -> None:
    seconds, peak, total = apart(read_file, path)
    if not np.isclose(total, written, rtol=1e-12):
        raise SystemExit(f"{name}: wrote a sum of {written}, read {total}.")
    size, per_row = path.stat().st_size / 1e6, seconds / rows * 1e6
    print(f"| {name} | {rows:,} | {size:.0f} | {seconds:.1f} | {per_row:.2f} | {peak:.2f} |")


def add_a_day(folder: Path, count: int) -> float:
    """CPU seconds to add one day to `count` series of three hourly years."""
    times = pd.date_range("2021-01-01", periods=3 * 8760, freq="h", tz="UTC", name="time")
    values = np.random.default_rng(0).uniform(10, 90, (len(times), 2)).round(2)
    frame = pd.DataFrame(values, times, ["load", "temperature"])
    fleet = [LoadSeries(f"feeder {n}", frame, ZONE, Span(60, "minute")) for n in range(count)]
    history = History(folder)
    for series in fleet:
        history.add(replace(series, frame=frame[:-24]), Origin())
    start = time.process_time()
    for series in fleet:
        history.add(series, Origin())
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--readings", type=int, default=1_000_000)
    parser.add_argument("--series", type=int, default=200)
    options = parser.parse_args()
    print("| file | readings | MB | CPU s | µs each | peak GB |\n|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.csv"
        for layout, series in LAYOUTS.items() if options.rows else ():
            for share in (4, 1):
                rows = options.rows // share // series * series
                measure(layout, path, rows, apart(write_file, path, rows, series))
        for form in EXPORTS if options.readings else ():
            written = apart(write_export, path, form, options.readings)
            measure(form, path, options.readings // 288 * 288, written)
        seconds = add_a_day(Path(folder), options.series)
    print(f"\nAdding a day to {options.series} series of three hourly years: {seconds:.1f} CPU s")


if __name__ == "__main__":
    main()
