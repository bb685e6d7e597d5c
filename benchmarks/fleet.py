"""Many series: time and memory at 20 and at 200, two workers against one, and the daily forecast.

    python benchmarks/fleet.py DATA

DATA holds fleet/Load_history.csv.zip and fleet/temperature_history.csv.zip, the 20 zones and 11
weather stations of GEFCom2012 (Hong, Pinson and Fan, 2014). Each figure comes from the command
line, run in a workspace of its own. A run at full size rewrites its block in docs/many-series.md.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from lagwise.config.data import DataConfig, WeatherConfig
from lagwise.ingest import read_series
from lagwise.series import LOAD, STATION
from lagwise.store import services
from page import rewrite, table

PAGE = Path(__file__).parents[1] / "docs" / "many-series.md"
LAST_DAY = "2008-06-29"
"""The last whole day in the data. Its load is withheld, so that it can be forecast."""
SETTINGS = {
    "data.timezone": "UTC",
    "calendar.country": "US",
    "backtest.test_start": "2008-06-01",
    "search.trials": 2,
    "validation": {"length": "28D", "folds": 1, "slots": 4},
}
SHORTCUTS = ("search.trials", "validation")
"""What `--whole-search` leaves to the recipe."""
FULL = {"zones": 20, "copies": 10, "days": 365}
TARGET_SERIES = 10_000


@dataclass(frozen=True)
class Measured:
    series: int
    workers: int
    seconds: float
    """Of the whole command."""
    flow_seconds: float
    """Without starting and stopping the command's Prefect and MLflow."""
    own_cpu: float
    """Seconds used by the command's own process, which reads and logs."""
    peak_mb: float
    """Of all its processes together."""
    disk_mb: float


class Bench:
    """A folder with the input files, in which the commands run."""

    def __init__(self, folder: Path, data: Path, zones: int, days: int) -> None:
        self.folder, self.settings = folder, dict(SETTINGS)
        weather = WeatherConfig(sources=[str(data / "fleet" / "temperature_history.csv.zip")])
        load = [str(data / "fleet" / "Load_history.csv.zip")]
        series = read_series(DataConfig(sources=load, weather=weather, timezone="UTC")).series
        first = f"{pd.Timestamp(LAST_DAY) - pd.Timedelta(days=days):%Y-%m-%d}"
        self.load = pd.DataFrame({each.name: each.frame[LOAD] for each in series[:zones]})
        self.load = self.load.loc[first:LAST_DAY]
        self.load.loc[LAST_DAY:] = np.nan
        stations = series[0].frame.filter(like=STATION).loc[first:LAST_DAY]
        stations.columns = stations.columns.str.replace(STATION, "station_")
        stations.to_csv(folder / "weather.csv")

    def write_project(self, name: str, copies: int, stations: dict[str, str] | None = None) -> None:
        """A copy of a zone is its load at another scale, with 1% of noise."""
        random, columns, known = np.random.default_rng(0), {}, {}
        for copy in range(copies):
            for zone, load in self.load.items():
                factor = random.uniform(0.5, 2) * random.normal(1, 0.01, len(load)) if copy else 1
                columns[key := f"zone_{zone}_{copy}"] = (load * factor).round(1)
                if stations:
                    known[key] = stations[f"zone_{zone}_0"]
        pd.DataFrame(columns).to_csv(self.folder / f"{name}.csv")
        weather = {"sources": "weather.csv", "temperature": "station_*"}
        data = {"sources": f"{name}.csv", "target": "zone_*", "weather": weather, "stations": known}
        (self.folder / f"{name}.yaml").write_text(json.dumps({"data": data}))

    def train(self, name: str, workers: int) -> tuple[Measured, pd.DataFrame]:
        from mlflow import MlflowClient

        home, out = self.folder / "home", self.folder / "out"
        # The servers' databases stay, so that only the first run pays for making them.
        for folder in ("projects", "cache", "mlartifacts"):
            shutil.rmtree(home / folder, ignore_errors=True)
        (home / "optuna.db").unlink(missing_ok=True)
        words = ["train", "--out", str(out), "--set", f"fleet.workers={workers}"]
        seconds, own_cpu, peak_mb = self.command(name, words)
        client = MlflowClient(services.sqlite_url(home / "mlflow.db"))
        experiments = [each.experiment_id for each in client.search_experiments()]
        parent = client.search_runs(experiments, "metrics.series > 0", max_results=1)[0].info
        summary = pd.read_csv(out / "summary.csv")
        flow_seconds = (parent.end_time - parent.start_time) / 1000
        disk_mb = sum(file.stat().st_size for file in home.glob("*/**/*")) / 1e6
        figures = (seconds, flow_seconds, own_cpu, peak_mb, disk_mb)
        return Measured(len(summary), workers, *figures), summary

    def command(self, name: str, words: list[str]) -> tuple[float, float, float]:
        """Its seconds, its own process's CPU seconds, and the peak memory of all its processes."""
        settings = [f"--set={key}={json.dumps(value)}" for key, value in self.settings.items()]
        env = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "MLFLOW_"))}
        env |= {"LAGWISE_HOME": str(self.folder / "home")}
        env |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # A worker is one core.
        program = [sys.executable, "-c", "from lagwise.cli.main import main; main()"]
        print(f"lagwise {words[0]}: {name}", file=sys.stderr)
        began, own_cpu, peak = time.perf_counter(), 0.0, 0
        process = psutil.Popen(
            [*program, *words, "--config", f"{name}.yaml", *settings],
            cwd=self.folder,
            env=env,
            stdout=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                own_cpu = sum(process.cpu_times()[:2])
            time.sleep(0.2)
        if process.returncode:
            raise SystemExit(f"lagwise {words[0]} ended with status {process.returncode}.")
        return time.perf_counter() - began, own_cpu, peak / 1e6


def describe(runs: dict[str, Measured], zones: pd.DataFrame, forecast: float, days: int) -> str:
    one, two, few, many = runs.values()
    rows = [
        [
            label,
            *(f"{n:,.0f}" for n in (run.series, run.workers, run.seconds, run.flow_seconds)),
            f"{run.flow_seconds / run.series:.2f}",
            f"{run.peak_mb:,.0f}",
        ]
        for label, run in runs.items()
    ]
    header = ["`lagwise train`", "series", "workers", "command, s", "flow, s", "s a series", "MB"]
    growth = (many.flow_seconds / many.series) / (few.flow_seconds / few.series)
    sizes = f"{many.series} series over {few.series}"
    checks = [
        _check(f"time a series, {sizes}", growth, 1.2),
        _check(f"peak memory, {sizes}", many.peak_mb / few.peak_mb, 1.2),
        _check("speed of two workers over one", one.flow_seconds / two.flow_seconds, 1.7, True),
        _check(f"`lagwise forecast` for {many.series} series, s", forecast, 60),
    ]
    accuracy = (
        f"Each series has {days} days of hourly load, a search of {SETTINGS['search.trials']} "
        f"trials, and a test on June 2008. The zones chose {zones['station'].nunique()} different "
        f"stations. Their median MAPE is {zones['mape'].median():.2f}%, with observed temperature, "
        f"and the median zone has {zones['gain'].median():.0f}% less error than its best naive "
        "forecast."
    )
    parts = [table(header, rows), table(["measure", "measured", "target", "result"], checks)]
    return "\n\n".join([accuracy, *parts, _sizing(one, few, many, forecast)])


def describe_workers(one: Measured, two: Measured, zones: pd.DataFrame) -> str:
    return (
        f"The flow takes {one.flow_seconds:.0f} s on one worker and {two.flow_seconds:.0f} s on "
        f"two, which is {one.flow_seconds / two.flow_seconds:.2f} times as fast; the whole command "
        f"{one.seconds / two.seconds:.2f} times. The median MAPE is {zones['mape'].median():.2f}%."
    )


def _check(label: str, value: float, target: float, at_least: bool = False) -> list[str]:
    met = value >= target if at_least else value <= target
    goal = f"at {'least' if at_least else 'most'} {target:g}"
    return [label, f"{value:.2f}", goal, "met" if met else "missed"]


def _sizing(one: Measured, few: Measured, many: Measured, forecast: float) -> str:
    """The line through the two sizes, carried on."""

    def extended(figure: str) -> float:
        low, high = float(getattr(few, figure)), float(getattr(many, figure))
        return high + max(high - low, 0) / (many.series - few.series) * (
            TARGET_SERIES - many.series
        )

    known = extended("flow_seconds") * many.workers / 3600
    choosing = one.flow_seconds / one.series * TARGET_SERIES / 3600
    own = extended("own_cpu") / 3600
    rows = [
        ["training with known stations, core-hours", f"{known:.1f}"],
        ["training that chooses the stations, core-hours", f"{choosing:.1f}"],
        ["of these in the flow's own process, hours", f"{own:.1f}"],
        ["workers that this one process can keep busy", f"{(known - own) / own:.0f}"],
        ["memory with two workers, GB", f"{extended('peak_mb') / 1000:.1f}"],
        ["disk for one training, GB", f"{extended('disk_mb') / 1000:.0f}"],
        ["daily forecast, minutes", f"{forecast / many.series * TARGET_SERIES / 60:.0f}"],
    ]
    return table([f"{TARGET_SERIES:,} such series, on paper", "need"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    for name, default in FULL.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument(
        "--whole-search", action="store_true", help="only one worker against two, on all of auto"
    )
    given = parser.parse_args()
    full_size = all(getattr(given, name) == size for name, size in FULL.items())
    services.set_defaults()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.data.resolve(), given.zones, given.days)
        bench.write_project("zones", 1)
        for key in SHORTCUTS if given.whole_search else ():
            del bench.settings[key]
        one, alone = bench.train("zones", 1)
        two, zones = bench.train("zones", 2)
        pd.testing.assert_frame_equal(alone, zones)
        if given.whole_search:
            _publish("whole-search", describe_workers(one, two, zones), full_size)
            return
        runs = {"choosing stations, one worker": one, "choosing stations": two}
        stations = dict(zip(zones["series"], zones["station"], strict=True))
        for name, copies in {"few": 1, "many": given.copies}.items():
            bench.write_project(name, copies, stations)
            label = "known stations, with copies" if copies > 1 else "known stations"
            runs[label], _ = bench.train(name, 2)
        forecast = bench.command("many", ["forecast", "--out", "forecast"])[0]
        issued = pd.read_csv(Path(folder, "forecast", "forecasts.csv"))
        assert issued["forecast"].count() == 24 * given.zones * given.copies
    _publish("fleet", describe(runs, zones, forecast, given.days), full_size)


def _publish(name: str, block: str, full_size: bool) -> None:
    print(block)
    if full_size:
        rewrite(name, block, page=PAGE)


if __name__ == "__main__":
    main()
