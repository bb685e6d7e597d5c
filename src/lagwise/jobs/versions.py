"""Managing a project's model versions: rolling back, pinning and pruning.

Histories, forecasts and the runs' other results are never touched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from lagwise.errors import Failure, InputError, LagwiseError, counted
from lagwise.jobs.arguments import named_series
from lagwise.jobs.results import JobResult
from lagwise.store.adjustments import signature
from lagwise.store.champions import Champions, Pin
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


def rollback(
    project: Project,
    series: Sequence[str] = (),
    *,
    every: bool = False,
    to: int | None = None,
    pin: bool = False,
    reason: str = "",
) -> JobResult:
    """Go back to the champion before, or `to` a version. The notes tell what changed."""
    config = project.recall()
    registry, result = Registry(config.name, config), JobResult()
    for one in named_series(config.name, series, every=every):
        try:
            before, number = registry.champion(one), to or registry.previous(one)
            if number is None:
                raise InputError(
                    f"{one!r} has no earlier champion to go back to. --to VERSION names any model."
                )
            earlier = registry.copies.pinned(one)
            pinning = Pin(number, *signature(None), " ".join(reason.split())) if pin else None
            registry.promote(one, number, pin=pinning)
        except LagwiseError as error:
            result.failures[one] = Failure.of(error)
            continue
        was = f" (it was version {before.number})" if before and before.number != number else ""
        if registry.copies.pinned(one):
            then = "It is pinned until `lagwise rollback --unpin`."
        elif earlier:
            then = "It is no longer pinned; --pin would keep retrains from replacing it."
        else:
            then = "The next retrain may replace it; --pin would prevent that."
        result.notes.append(f"{one}: the champion is now version {number}{was}. {then}")
    return result


def unpin(project: Project, series: Sequence[str] = (), *, every: bool = False) -> JobResult:
    """Let retrains replace the champion again. It needs no MLflow."""
    config, result = project.recall(), JobResult()
    copies = Champions(config.name, config.filed_as)
    for one in named_series(config.name, series, every=every):
        with copies.locked(one):
            pin = copies.pinned(one)
            copies.unpin(one)
        told = f"version {pin.number} is no longer pinned" if pin else "nothing was pinned"
        result.notes.append(f"{one}: {told}.")
    return result
