"""Time a year's backtest on Victoria by mlforecast and by Lagwise, one after the other.

Each run has a fresh process and the same cores. Lagwise's time starts at the file; mlforecast's
covers its fits and forecasts alone. A full run rewrites the table in docs/accuracy.md.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lagwise
import page
from peers.runner import PEERS, Job
from protocol import CASES, Case

GROWTH = 10
NOISE = 0.01
FIXED = {"search.method": "none", "select": []}

# Each run's label, and the run whose wall time it is divided by.
RUNS = {
    "mlforecast": (PEERS["mlforecast"].label, None),
    "fixed": ("Lagwise, inputs and hyperparameters fixed", "mlforecast"),
    "auto": ("Lagwise, with selection and search", "mlforecast"),
    "fixed-long": (f"Fixed, on {GROWTH} times the history", "fixed"),
    "auto-long": (f"With selection and search, on {GROWTH} times the history", "auto"),
}


@dataclass(frozen=True)
class Cost:
    """Seconds, and the peak of resident memory in bytes."""

    wall: float
    cpu: float
    memory: int | None = None


def lengthen(measured: pd.DataFrame, test_start: pd.Timestamp, *, times: int) -> pd.DataFrame:
    """`times` the history before `test_start`: its whole weeks repeat backwards, with noise."""
    step = measured.index[1] - measured.index[0]
    history = int((measured.index < test_start).sum())
    period = history - history % (pd.Timedelta(weeks=1) // step)
    earlier = np.arange(-(times - 1) * history, 0)
    copies = measured.iloc[earlier % period].set_axis(measured.index[0] + earlier * step)
    noise = np.random.default_rng(0).normal(1, NOISE, copies.shape)
    return pd.concat([copies * noise, measured]).rename_axis("time")


def write_long_case(case: Case, measured: pd.DataFrame, folder: Path) -> Case:
    """Write the lengthened series into `folder`, and return the case that reads it."""
    long = lengthen(measured, case.midnight(case.test_start), times=GROWTH)
    long.to_csv(folder / "long.csv", float_format="%.2f")
    first_day = long.index[0].tz_convert(case.timezone).date()
    return replace(case, files="long.csv", temperature="temperature", train_start=first_day)


def _backtest(case: Case, folder: Path, settings: Mapping[str, Any]) -> Cost:
    backtest = lagwise.backtest
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    backtest(case.paths(folder), settings=settings, **case.options())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(
        wall=time.perf_counter() - wall,
        cpu=sum(os.times()[:4]) - cpu,
        memory=peak if sys.platform == "darwin" else peak * 1024,
    )


def time_lagwise(case: Case, folder: Path, settings: Mapping[str, Any]) -> Cost:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
        return fresh.submit(_backtest, case, folder, settings).result()


def time_mlforecast(case: Case, measured: pd.DataFrame) -> Cost:
    seconds = Job.of(PEERS["mlforecast"], "recent", case, measured).run(keep=False)
    return Cost(wall=seconds["wall"], cpu=seconds["cpu"])


def share_cores(wanted: int | None) -> int:
    """Give every later process the same cores, and as many threads. Returns how many."""
    cores = wanted or os.cpu_count() or 1
    if sys.platform == "linux":
        allowed = sorted(os.sched_getaffinity(0))[:cores]
        os.sched_setaffinity(0, allowed)
        cores = len(allowed)
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = str(cores)
    return cores


def cost_table(title: str, costs: Mapping[str, Cost]) -> str:
    rows = []
    for name, cost in costs.items():
        label, base = RUNS[name]
        memory = f"{cost.memory / 1e9:.2f}" if cost.memory else ""
        ratio = f"{cost.wall / costs[base].wall:.2f} × {base}" if base in costs else ""
        rows.append([label, f"{cost.wall:.1f}", f"{cost.cpu:.1f}", memory, ratio])
    return page.table([title, "Wall, s", "CPU, s", "Peak memory, GB", "Wall time"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--cores", type=int, help="how many cores to use (default: all)")
    parser.add_argument(
        "--trial", type=int, metavar="DAYS", help="test on the last DAYS before the test year"
    )
    args = parser.parse_args()

    cores = share_cores(args.cores)
    case = CASES["victoria"].trial(args.trial) if args.trial else CASES["victoria"]
    measured = case.read(args.data)
    costs = {}
    with tempfile.TemporaryDirectory() as scratch:
        long = write_long_case(case, measured, Path(scratch)), Path(scratch)
        for name in (name for name in RUNS if name in args.only):
            if name == "mlforecast":
                costs[name] = time_mlforecast(case, measured)
            else:
                source = long if name.endswith("-long") else (case, args.data)
                costs[name] = time_lagwise(*source, FIXED if name.startswith("fixed") else {})
            print(f"{name}: {costs[name].wall:.1f} s", file=sys.stderr)

    days = (case.test_end - case.test_start).days + 1
    block = cost_table(f"{days} days of {case.title} on {cores} core{'s' * (cores > 1)}", costs)
    print(block)
    if not args.trial and costs.keys() == RUNS.keys():
        page.rewrite("speed", block)


if __name__ == "__main__":
    main()
