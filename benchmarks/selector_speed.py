"""Time the FFS and GMDH selectors against their obvious versions, in CPU seconds on one core.

The obvious versions are timed on a sample of the lags or neurons, and scaled to all of them.
The case with ten times the rows needs about 8 GB of memory. The tables go into
docs/methods.md.
"""

import argparse
import resource
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import page
from lagwise.arrays import Floats, Ints
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.scaling import fit_scaling
from lagwise.models.kernels import Kernel
from lagwise.models.svr import EpsilonSVR
from lagwise.selection import gmdh
from lagwise.selection.base import Candidates
from lagwise.selection.ffs import ForwardSelector, norm_changes, rbf_changes
from lagwise.selection.gmdh import checking_errors
from papers import sources
from papers.reporting import cpu_timed

FFS_ROWS, FFS_LAGS = 1440, 17_532
GMDH_ROWS, GMDH_INPUTS, BOOTSTRAPS = 2904, 168, 30


def latest(values: Floats, rows: int, lags: int) -> tuple[LagMatrix, Floats]:
    targets = np.arange(len(values) - rows, len(values))
    return LagMatrix(values, targets, np.arange(1, lags + 1)), values[targets]


def fastest(work: Callable[[], Floats], repeats: int) -> tuple[Floats, float]:
    return min((cpu_timed(work) for _ in range(repeats)), key=lambda run: run[1])


def ffs_scoring(values: Floats, rows: int, lags: int) -> list[str]:
    """Scoring by FFT, by the formula as printed, and by the direct sum tuned for the cache."""
    values = fit_scaling("standard", values).apply(values)
    matrix, y = latest(values, rows, lags)
    kernel = Kernel("rbf", 0.1)
    first = np.asarray(matrix.take([0]))
    gram = kernel.between(first, first)
    dual, _ = EpsilonSVR(C=10.0, epsilon=0.01).solve_dual(gram, y, None, [])
    repeats = 3 if rows == FFS_ROWS else 1
    candidates = Candidates.of(matrix)
    changes, fast = fastest(partial(norm_changes, kernel, gram, dual, candidates), repeats)

    sample = np.linspace(0, lags - 1, 30 if rows == FFS_ROWS else 3).astype(int)
    columns = np.asarray(matrix.take(sample)).T

    def direct() -> Floats:
        widened = (gram * np.exp(-kernel.gamma * (x[:, None] - x) ** 2) for x in columns)
        return np.array([dual @ each @ dual for each in widened])

    expected, slow = fastest(direct, repeats)
    difference = np.max(np.abs((dual @ gram @ dual + changes[sample]) / expected - 1))
    weights = gram * np.outer(dual, dual)
    _, tuned = fastest(partial(rbf_changes, weights, columns.T, kernel.gamma), repeats)
    slow, tuned = (seconds * lags / len(sample) for seconds in (slow, tuned))
    return [*compared(rows, lags, fast, slow), f"{tuned:,.0f}", f"{difference:.0e}"]


def least_squares_seconds(matrix: LagMatrix, y: Floats) -> float:
    """What one neuron costs when it is fitted by its own least-squares call, and checked."""
    random = np.random.default_rng(0)
    order, split = gmdh.bootstrap_split(len(y), random)
    inputs = np.asarray(matrix)[order]
    inputs, y = fit_scaling("minmax", inputs).apply(inputs).T.copy(), y[order]
    pairs: Ints = np.array([random.permutation(len(inputs))[:2] for _ in range(500)])

    def error(u: Floats, v: Floats) -> float:
        design = np.column_stack([np.ones_like(u), u, v, u * u, v * v, u * v])
        theta = np.linalg.lstsq(design[:split], y[:split])[0]
        return float(np.sqrt(np.mean((design[split:] @ theta - y[split:]) ** 2)))

    _, seconds = fastest(lambda: np.array([error(*inputs[pair]) for pair in pairs]), 3)
    return seconds / len(pairs)


def gmdh_selection(matrix: LagMatrix, y: Floats, bootstraps: int) -> tuple[float, float]:
    """Seconds for 30 bootstraps, by moment matrices and by a call per neuron."""
    selector = gmdh.GMDHSelector(bootstraps=bootstraps)
    # Networks stop at different depths, so count the neurons that were really fitted.
    neurons = 0

    def counting(inputs: Floats, y: Floats, split: int, u: Ints, v: Ints) -> Floats:
        nonlocal neurons
        neurons += len(u)
        return checking_errors(inputs, y, split, u, v)

    with mock.patch.object(gmdh, "checking_errors", counting):
        _, seconds = cpu_timed(lambda: selector.fit(matrix, y))
    share = bootstraps / BOOTSTRAPS
    return seconds / share, neurons * least_squares_seconds(matrix, y) / share


def ffs_rows(demand: Floats) -> Iterator[list[str]]:
    # No series is ten years long at this step; the time does not depend on the values.
    long = np.resize(demand, 11 * FFS_LAGS)
    for values, rows, lags in [
        (demand, FFS_ROWS, FFS_LAGS),
        (demand, 10 * FFS_ROWS, FFS_LAGS),
        (long, FFS_ROWS, 10 * FFS_LAGS),
    ]:
        yield ffs_scoring(values, rows, lags)


def gmdh_rows(load: pd.Series) -> Iterator[list[str]]:
    values = load.to_numpy()
    # The paper's rows, made up to its count with a later year: the file starts after 2012.
    targets = sources.korean_rows(load.index, pd.Timestamp("2016-04-01"))[:GMDH_ROWS]
    paper = LagMatrix(values, targets, sources.WEEK_OF_LAGS), values[targets]
    for (matrix, y), bootstraps in [
        (paper, BOOTSTRAPS),
        (latest(values, 10 * GMDH_ROWS, GMDH_INPUTS), 2),
        (latest(values, GMDH_ROWS, 10 * GMDH_INPUTS), 1),
    ]:
        fast, slow = gmdh_selection(matrix, y, bootstraps)
        yield [*compared(*matrix.shape, fast, slow), str(bootstraps)]


def compared(rows: int, candidates: int, fast: float, slow: float) -> list[str]:
    return [f"{rows:,}", f"{candidates:,}", f"{fast:.2f}", f"{slow:,.0f}", f"{slow / fast:,.0f}"]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("data", type=Path, help="the folder of benchmark data")
    data = arguments.parse_args().data
    demand = sources.britain(data).loc[:"2008-09-30"].to_numpy()

    # First, while the process's peak memory is still this selection's.
    _, seconds = cpu_timed(lambda: ForwardSelector().fit(*latest(demand, FFS_ROWS, FFS_LAGS)))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

    shared = ["candidates", "Lagwise, s", "obvious, s", "times faster"]
    scoring = ["FFS scoring: rows", *shared, "tuned direct sum, s", "relative difference"]
    networks = ["GMDH, 30 bootstraps: rows", *shared, "bootstraps timed"]
    parts = [
        f"Forward selection of 2,048 lags from 17,532 takes {seconds:.1f} s and {peak:.0f} MB.",
        page.table(scoring, list(ffs_rows(demand))),
        page.table(networks, list(gmdh_rows(sources.korea(data)))),
    ]
    block = "\n\n".join(parts)
    print(block)
    page.rewrite("selector-speed", block, page=page.PAGE.with_name("methods.md"))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
