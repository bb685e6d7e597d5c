"""The tasks that read the sources, or read or change the workspace.

Their waits for a source or a destination are bounded and retried below them, in `outages`:
`lagwise forecast` promises the same and has no Prefect, and Prefect's timeout cannot end a
call that blocks.
"""

from collections.abc import Sequence

from lagwise.config.project import Config
from lagwise.jobs import adjust, forecast, monitor, retrain
from lagwise.jobs import score as scoring
from lagwise.jobs.forecast import Forecasts
from lagwise.jobs.replay import reconciled
from lagwise.jobs.results import JobResult
from lagwise.jobs.series import Outcome
from lagwise.store import intake
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import Purpose
from lagwise.store.projects import Project
from lagwise.tasks import task
from lagwise.tasks.dashboard import progress, tell
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun


@task
def ingest(
    config: Config,
    project: Project,
    series: Sequence[str] = (),
    purpose: Purpose = "operate",
    *,
    tolerant: bool = False,
    together: bool = False,
) -> Ingestion:
    """Read the sources, and add what is new to the history."""
    progress("ingest", 0, 0)
    how = {"one_off": project.one_off, "tolerant": tolerant, "together": together}
    found = intake.ingest(config, series, purpose, **how)
    new = sum(added.ingest.new for added in found.added.values() if added.ingest)
    tell(f"Read {len(found.names)} series, with {new} new readings.")
    return found


@task
def register(registry: Registry, outcome: Outcome, run: TrackedRun) -> Version:
    """Store the model, and make it the champion."""
    return registry.register(outcome.files.name, outcome.model, run)


@task
def deliver(config: Config, day: Forecasts | None = None) -> JobResult:
    """Write what the forecast's file and table still lack."""
    sent = forecast.send(config, day)
    tell(*(f"Written to {place}." for place in sent.places))
    return sent


plan = task(retrain.plan)
reconcile = task(name="reconcile")(reconciled)
issue = task(forecast.issue)
record = task(forecast.record)
publish = task(forecast.publish)
score = task(monitor.score)
score_sent = task(name="score")(scoring.score_sent)
record_change = task(name="record")(adjust.record_change)
record_withdrawal = task(name="record")(adjust.record_withdrawal)
deliver_all = task(name="deliver")(adjust.send_all)
republish = task(name="publish")(adjust.republish)
