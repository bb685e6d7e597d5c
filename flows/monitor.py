"""The flow that scores the latest forecasts."""

from collections.abc import Sequence
from typing import cast

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import deployment

from lagwise.config.project import Config
from lagwise.flows.forms import OwnProject
from lagwise.flows.frame import ended, running
from lagwise.flows.retrain import retrain
from lagwise.jobs.monitor import add_retrain, drifting, summarise
from lagwise.jobs.pages import daily_experiment
from lagwise.jobs.results import Summary
from lagwise.operations.incidents import reported
from lagwise.operations.monitoring import Health
from lagwise.tasks.dashboard import emit, mlflow_run, show
from lagwise.tasks.workspace import deliver, ingest, score

RETRAIN = "lagwise.retrain.requested"
"""The event that the retrain's deployment is triggered by."""
_FINDINGS = {
    "drift": ("Drift", "lagwise.drift.detected"),
    "stale": ("Stale", "lagwise.data.stale"),
    "fallbacks": ("Fallback", "lagwise.monitor.fallbacks"),
    "warnings": ("Warning", "lagwise.monitor.warnings"),
    "not judged": ("Not judged", None),
    "sound": ("Completed", None),
}
"""The run's state and the event for each, the gravest first."""


def asking(config: Config) -> str:
    """Who asks for a retrain. It tells the products apart, as each has its own trigger."""
    return f"{config.name} {config.filed_as}".strip()


@flow(persist_result=False)
def monitor(project: OwnProject = None, series: list[str] = []) -> State[Summary]:
    """Score the latest forecasts against the load that has arrived since.

    Drift emits the event `lagwise.drift.detected` and starts a retrain. Load that has stopped
    coming emits `lagwise.data.stale`, and marked forecasts `lagwise.monitor.fallbacks` or
    `lagwise.monitor.warnings`. The run ends as Completed only if every series is sound.

    Args:
        series: Leave it empty for all of the project's series, or name some.
    """
    with running(project) as project:
        with reported("monitor", project, series, emit) as told:
            config = project.recall()
            with mlflow_run(daily_experiment(config), "monitor") as run:
                found = ingest(config, project, series, tolerant=True)
                checks = score(found)
                sent = deliver(config, wait_for=[checks])
                summary = summarise(found, checks, sent, told, run)
                _emit_findings(config, told.checks)
                names = drifting(config, told.checks)
                if names and deployment.id:
                    emit(RETRAIN, asking(config), "", {"series": names})
                    started = f"Started a retrain with a new search for {len(names):,} series."
                    summary.notes.append(started)
                elif names:
                    add_retrain(summary, cast(Summary, retrain(project, True, names)))
                summary.conclude(run)
        show(summary, config.title, "monitor", "The latest forecasts", summary.table)
        counts = {word: count for word in _FINDINGS if (count := summary.count(word))}
        listed = ", ".join(f"{word} {count}" for word, count in counts.items())
        state = _FINDINGS[next(iter(counts), "not judged")][0]
        return ended(summary, state, f"Of {len(summary.rows)} series: {listed}.")


def _emit_findings(config: Config, checks: Sequence[Health]) -> None:
    product = {"product": config.product} if config.product else {}
    for health in checks:
        for word, reason in health.findings.items():
            if event := _FINDINGS[word][1]:
                payload = {"reason": reason, **health.scores, **product}
                emit(event, config.name, health.series, payload)
