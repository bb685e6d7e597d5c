"""Making an earlier model the champion again, and keeping retrains from replacing it."""

from collections.abc import Sequence

from lagwise.errors import Failure, InputError, LagwiseError
from lagwise.jobs.naming import named_series
from lagwise.jobs.results import JobResult
from lagwise.store.adjustments import signature
from lagwise.store.champions import Champions, Pin
from lagwise.store.projects import Project
from lagwise.tracking.registry import Registry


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
            registry.promote(one, number, remember=False, pin=pinning)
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
    name, result = project.recall().name, JobResult()
    copies = Champions(name)
    for one in named_series(name, series, every=every):
        with copies.locked(one):
            pin = copies.pinned(one)
            copies.unpin(one)
        told = f"version {pin.number} is no longer pinned" if pin else "nothing was pinned"
        result.notes.append(f"{one}: {told}.")
    return result
