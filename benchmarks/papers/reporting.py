"""The command line and the tables that every reproduction shares."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser for the data folder and the number of seeds, to which a script adds its own."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", type=Path, help="the folder of benchmark data")
    arguments.add_argument("--seeds", type=int, default=5, help="runs of each random method")
    return arguments


def spread(values: Iterable[float | None], digits: int = 2) -> str:
    """The mean and the sample standard deviation over seeds; a single value stands alone."""
    known = [value for value in values if value is not None]
    if not known:
        return "n/a"
    mean = f"{statistics.fmean(known):.{digits}f}"
    return mean if len(known) == 1 else f"{mean} ± {statistics.stdev(known):.{digits}f}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def cpu_timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result of `work`, and the CPU seconds that it took."""
    began = time.process_time()
    return work(), time.process_time() - began
