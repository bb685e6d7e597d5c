"""A task for each stage: its one library call, and what Prefect's log says of it."""

from collections.abc import Callable
from typing import Any, TypeVar

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE

from lagwise.cleaning.clean import Cleaned
from lagwise.pipeline.backtest import Evaluation
from lagwise.pipeline.contest import Decision
from lagwise.pipeline.lag_matrix import CandidateMatrix
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.tuning import Tuning
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion

Result = TypeVar("Result")


def stage(function: Callable[..., Any], name: str | None = None) -> Task[..., Any]:
    """Prefect stores no result: `store.cache` does, by content."""
    name = name or function.__name__.replace("_", " ")
    return Task(function, name=name, cache_policy=NO_CACHE, persist_result=False)


def _tell(*lines: str) -> None:
    for line in lines:
        get_run_logger().info("%s", line)


@stage
def ingest(call: Callable[[], Ingestion]) -> Ingestion:
    found = call()
    new = sum(added.ingest.new for added in found.added.values() if added.ingest)
    _tell(f"Read {len(found.names)} series, with {new} new readings.", *found.notes)
    return found


@stage
def clean(call: Callable[[], Cleaned]) -> Cleaned:
    cleaned = call()
    _tell(f"Cleaning changed {len(cleaned.changes)} values of {cleaned.series.name}.")
    return cleaned


@stage
def lag_matrix(call: Callable[[], CandidateMatrix]) -> CandidateMatrix:
    matrix = call()
    rows = f", in {len(matrix.first.y):,} rows" if matrix.first else ""
    _tell(f"{len(matrix.problem.candidates)} candidate inputs{rows}.")
    return matrix


@stage
def select(call: Callable[[], Selection]) -> Selection:
    chosen = call()
    _tell(f"Selected {len(chosen.inputs)} inputs, with the lags {chosen.lags}.", *chosen.notes)
    return chosen


@stage
def search(call: Callable[[], Tuning]) -> Tuning:
    tuning = call()
    _tell(f"{len(tuning.trials)} trials gave {tuning.design.model_params}.")
    return tuning


@stage
def evaluate(call: Callable[[], Evaluation]) -> Evaluation:
    tested = call()
    _tell(f"MAE {tested.metrics['mae']}, MAPE {tested.metrics['mape']}.", *tested.notes)
    return tested


@stage
def judge(call: Callable[[], Decision]) -> Decision:
    decision = call()
    _tell(f"{'Promoted' if decision.promote else 'Refused'}: {decision.reason}")
    return decision


@stage
def register(call: Callable[[], Version]) -> Version:
    version = call()
    _tell(f"Registered version {version.number} of {version.series}.")
    return version


@stage
def deliver(call: Callable[[], tuple[list[str], Result]]) -> tuple[list[str], Result]:
    places, failures = call()
    _tell(*(f"Written to {place}." for place in places))
    return places, failures


def _plain(call: Callable[[], Result]) -> Result:
    return call()


fit = stage(_plain, "fit")
report = stage(_plain, "report")
replay = stage(_plain, "replay")
reconcile = stage(_plain, "reconcile")
issue = stage(_plain, "issue")
score = stage(_plain, "score")
series = stage(_plain, "series")
"""One of many series. Its stages are plain calls within it."""
