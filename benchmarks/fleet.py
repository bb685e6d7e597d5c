"""Time, memory and disk for 100 and for 1,000 series: a training, and the next day's jobs.

    python benchmarks/fleet.py DATA

The series are scaled copies of the zones of GEFCom2012, with a year of hourly load and the settings
of conf/examples/network.yaml. Each figure comes from the command line, run in a workspace of its
own. A run at full size rewrites its block in docs/many-series.md.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml

import gefcom
from page import rewrite, table

ROOT = Path(__file__).parents[1]
LAST_DAY, DAY = pd.Timestamp("2008-06-29", tz="UTC"), pd.Timedelta(days=1)
SIZES, ON_PAPER, IN_A_SUBSTATION = [100, 1000], 100_000, 50
JOBS = ("train", "forecast", "retrain")
PAGE = ROOT / "docs" / "many-series.md"
FEW, MANY = (4, 34), (200, 400)
"""The sizes between which a series' cost is measured: with a search for each, and without."""
WORKERS = 5
"""With so many, and 40 series for each, the command's own process takes none of their work."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    own_cpu: float
    """Seconds used by the command's own process, which reads, stores and logs."""
    workers_cpu: float
    peak_mb: float
    """Of all its processes together."""
    own_mb: float
    disk_mb: float
    """The workspace afterwards."""
    busy_cpu: float
    """`own_cpu` without the start."""


class Fleet:
    """A folder with the input files, in which the commands run."""

    def __init__(
        self,
        folder: Path,
        data: Path,
        count: int,
        *,
        totals: bool = False,
        plain: bool = False,
        long: bool = False,
    ) -> None:
        """A `plain` fleet has the default settings. A `long` file has a row for each reading."""
        self.long, self.cluster = long, list[psutil.Process]()
        self.folder, (zones, stations) = folder, gefcom.read(data)
        nearest = {zone: gefcom.station_of(zones[zone], stations) for zone in zones}
        year = slice(LAST_DAY - 366 * DAY, LAST_DAY + DAY - pd.Timedelta(hours=1))
        stations.loc[year].to_csv(folder / "weather.csv")
        random, columns, known = np.random.default_rng(0), {}, {}
        for number in range(count):
            zone = zones.columns[number % zones.shape[1]]
            load, name = zones.loc[year, zone], f"feeder_{number}"
            noise = random.uniform(0.5, 2) * random.normal(1, 0.01, len(load))
            columns[name], known[name] = (load * noise).round(1), nearest[zone]
        self.load = pd.DataFrame(columns)

        config = yaml.safe_load((ROOT / "conf/examples/network.yaml").read_text())
        config = {"name": "plain", "fleet": {}} if plain else config
        weather = {"sources": "weather.csv", "temperature": "station_*"}
        own = {"target": "feeder_*", "timezone": "UTC", "weather": weather, "stations": known}
        own |= {"target": "load", "series_column": "feeder"} if long else {}
        config |= {"data": {"sources": "load.csv", **own}, "calendar": {"country": "US"}}
        config["backtest"] = {"test_start": "2008-06-01"}
        config["fleet"]["totals"] = _tree(list(columns)) if totals else {}
        (folder / "lagwise.yaml").write_text(yaml.safe_dump(config))

    def arrive(self, until: pd.Timestamp) -> None:
        """The whole year is in the file each day."""
        load = self.load[self.load.index < until]
        if self.long:
            load = load.set_axis(load.index.astype("str")).rename_axis(columns="feeder")
            load = load.stack().rename("load")
        load.to_csv(self.folder / "load.csv")

    def train(self, *flags: str) -> Measured:
        self.load[["feeder_0"]].to_csv(self.folder / "first.csv")
        self.command("backtest", "first.csv", "--target=feeder_0", "--name=warm", *_ALONE)
        self.arrive(LAST_DAY - DAY)
        return self.command("train", *flags)

    def operate(self) -> dict[str, Measured]:
        runs = self.train(), self.forecast(), self.command("retrain")
        return dict(zip(JOBS, runs, strict=True))

    def forecast(self, *flags: str) -> Measured:
        self.arrive(LAST_DAY)
        measured = self.command("forecast", "--set=operations.forecast.file=sent.csv", *flags)
        sent = pd.read_csv(self.folder / "sent.csv")
        assert sent["forecast"].count() >= 24 * self.load.shape[1]
        return measured

    @contextmanager
    def on_dask(self, workers: int) -> Iterator[list[str]]:
        """A cluster on loopback, and the flag for it."""
        from distributed import LocalCluster

        place = {"host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, threads_per_worker=1, **place) as cluster:
            self.cluster = [psutil.Process(worker.pid) for worker in cluster.workers.values()]
            yield [f"--set=fleet.dask={cluster.scheduler_address}"]

    def command(self, *words: str) -> Measured:
        env = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "MLFLOW_"))}
        env |= {"LAGWISE_HOME": str(home := self.folder / "home")}
        env |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # A worker is one core.
        program = [sys.executable, "-P", ROOT / "benchmarks" / "timed_command.py"]
        began, cpu, peak, own_peak = time.perf_counter(), {}, 0, 0
        before = _cpu(*self.cluster)
        process = psutil.Popen(
            [*program, *words, "--config", "lagwise.yaml"],
            cwd=self.folder,
            env=env,
            stdout=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = [each.memory_info().rss for each in family]
                peak, own_peak = max(peak, sum(sizes)), max(own_peak, sizes[0])
                for each in family:
                    if each is process or re.search("loky|spawn_main", " ".join(each.cmdline())):
                        cpu[each.pid] = _cpu(each)
            time.sleep(0.5)
        if process.returncode:
            raise SystemExit(f"lagwise {words[0]} ended with status {process.returncode}.")
        seconds, own = time.perf_counter() - began, cpu.pop(process.pid)
        disk = sum(file.stat().st_size for file in home.rglob("*") if file.is_file())
        busy = float((self.folder / "cpu.txt").read_text())
        megabytes = peak / 1e6, own_peak / 1e6, disk / 1e6
        workers = sum(cpu.values()) + _cpu(*self.cluster) - before
        result = Measured(seconds, own, workers, *megabytes, busy)
        print(self.load.shape[1], words[0], result, file=sys.stderr)
        return result


_ALONE = (
    *("--set=data.stations={}", "--set=data.series_column=null"),
    *("--set=fleet.totals={}", "--set=search.method=none"),
)
"""For the run that makes the servers' databases, which a user pays for once."""


def _cpu(*processes: psutil.Process) -> float:
    return sum(sum(one.cpu_times()[:2]) for one in processes)


def _tree(feeders: list[str]) -> dict[str, list[str]]:
    starts = range(0, len(feeders), IN_A_SUBSTATION)
    substations = {f"substation_{n}": feeders[n : n + IN_A_SUBSTATION] for n in starts}
    return substations | {"territory": list(substations)}


def describe(runs: dict[int, dict[str, Measured]]) -> str:
    header = ["command", "series", "s", "s a series", "MB of memory", "its own process's"]
    header += ["MB on disk after it"]
    rows = [
        [
            f"`lagwise {job}`",
            *(f"{n:,.0f}" for n in (count, run.seconds)),
            f"{run.seconds / count:.2f}",
            *(f"{n:,.0f}" for n in (run.peak_mb, run.own_mb, run.disk_mb)),
        ]
        for job in JOBS
        for count, run in ((count, own[job]) for count, own in runs.items())
    ]
    return "\n\n".join([table(header, rows), *([_on_paper(runs)] if len(runs) > 1 else [])])


def _on_paper(runs: dict[int, dict[str, Measured]]) -> str:
    """The line through the smallest and the largest size, carried on."""
    few, many = min(runs), max(runs)

    def extended(job: str, figure: str) -> float:
        low, high = (float(getattr(runs[count][job], figure)) for count in (few, many))
        return high + max(high - low, 0) / (many - few) * (ON_PAPER - many)

    def hours(job: str) -> float:
        return (extended(job, "own_cpu") + extended(job, "workers_cpu")) / 3600

    rows = [[f"`lagwise {job}`, core-hours", f"{hours(job):.1f}"] for job in JOBS]
    memory = max(extended(job, "own_mb") for job in JOBS)
    rows += [
        ["the most memory of a command's own process, GB", f"{memory / 1000:.0f}"],
        ["disk after a training, GB", f"{extended('train', 'disk_mb') / 1000:.0f}"],
    ]
    return table([f"{ON_PAPER:,} such series, on paper", "need"], rows)


def shares(data: Path, *, dask: bool) -> Iterator[list[str]]:
    """What one more series costs the workers, and the command's own process."""

    def seconds(count: int, plain: bool) -> np.ndarray:
        # The searches for the shared designs would cost the same at both sizes.
        flags = [] if plain else [f"--set=fleet.workers={WORKERS}", "--set=search.method=none"]
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            fleet = Fleet(Path(folder), data, count, plain=plain)
            flags += stack.enter_context(fleet.on_dask(WORKERS)) if dask else []
            runs = [fleet.train(*flags), *([] if plain else [fleet.forecast(*flags)])]
        return np.array([(run.busy_cpu, run.workers_cpu) for run in runs])

    for plain, (few, many) in ((True, FEW), (False, MANY)):
        jobs = ["a default training"] if plain else ["a lean training", "a lean forecast"]
        more = (seconds(many, plain) - seconds(few, plain)) / (many - few)
        for job, (own, workers) in zip(jobs, more, strict=True):
            yield [job, f"{workers:.2f}", f"{own:.3f}", f"{workers / own:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--totals", action="store_true", help="with substations and a territory")
    parser.add_argument("--long", action="store_true", help="with a row for each reading")
    parser.add_argument("--share", action="store_true", help="only the command's share of time")
    parser.add_argument("--dask", action="store_true", help="that share, on a cluster")
    given, runs = parser.parse_args(), {}
    if given.share:
        header = ["one more series in", "a worker's s", "the command's s", "workers busy"]
        print(table(header, list(shares(given.data, dask=given.dask))))
        return
    for count in given.sizes:
        with tempfile.TemporaryDirectory() as folder:
            fleet = Fleet(Path(folder), given.data, count, totals=given.totals, long=given.long)
            runs[count] = fleet.operate()
    print(block := describe(runs))
    if given.sizes == SIZES and not (given.totals or given.long):
        rewrite("fleet", block, page=PAGE)


if __name__ == "__main__":
    main()
