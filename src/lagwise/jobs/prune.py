"""Deleting old models. Histories, forecasts and the runs' other results are never touched."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from lagwise.errors import Failure, LagwiseError, counted
from lagwise.jobs.naming import named_series
from lagwise.jobs.results import JobResult
from lagwise.store.projects import Project
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.pruning import Pruned, prune_versions
from lagwise.tracking.registry import Registry

SUGGESTED = 30


@dataclass(eq=False, repr=False)
class Pruning(JobResult):
    keep: int
    dry_run: bool
    series: dict[str, Pruned] = field(default_factory=dict)


def prune(
    project: Project,
    keep: int | None = None,
    series: Sequence[str] = (),
    *,
    previous: bool = False,
    dry_run: bool = False,
) -> Pruning:
    """Delete all but the `keep` newest models. If no number was ever asked for, only count."""
    config = project.recall()
    keep = keep or config.operations.retrain.keep_models
    names, registry = named_series(config.name, series, every=True), Registry(config.name, config)
    result = Pruning(keep or SUGGESTED, dry_run or keep is None, total=len(names))
    for name in names:
        try:
            result.series[name] = prune_versions(
                registry, name, result.keep, previous=previous, dry_run=result.dry_run
            )
        except TrackingError:
            raise
        except LagwiseError as error:
            result.failures[name] = Failure.of(error)
    return result


def within_limit(registry: Registry, series: str, keep: int) -> list[str]:
    """Apply `retrain.keep_models`, and tell of it. A failure is no reason to fail a retrain."""
    try:
        gone = prune_versions(registry, series, keep)
    except LagwiseError as error:
        return [f"{series}: old models could not be deleted. {error}"]
    models = counted(len(gone.numbers), "old model")
    return (
        [f"{series}: deleted {models}, as retrain.keep_models is {keep}."] if gone.numbers else []
    )
