"""Monitoring: scoring the stored forecasts, and acting on drift and on stale data."""

from collections.abc import Sequence

import pandas as pd
from prefect import flow
from prefect.deployments import run_deployment
from prefect.events import emit_event
from prefect.runtime import deployment

from lagwise.config.project import Config
from lagwise.flows.jobs import conclude
from lagwise.flows.recovery import watched
from lagwise.flows.retrain import retrain
from lagwise.flows.served import deployment_name
from lagwise.operations.drift import Health
from lagwise.operations.planning import Marks
from lagwise.operations.summary import SCORE_HEADER, Summary, score_cells
from lagwise.store.projects import Project
from lagwise.store.workspace import slug
from lagwise.tasks.daily import ingest, score
from lagwise.tasks.stage import logger
from lagwise.tasks.tracking import start_run
from lagwise.tracking.daily import daily_experiment, health_entry

DRIFT, STALE = "lagwise.drift.detected", "lagwise.data.stale"
HEADER = ["series", "state", "forecasts", "fallbacks", *SCORE_HEADER]


@flow(name="monitor", persist_result=False)
def monitor(project: Project, series: Sequence[str] = ()) -> Summary:
    """Score the latest forecasts. Drift emits an event and starts a retrain."""
    config = project.recall()
    with watched(), start_run(daily_experiment(config), "monitor") as run:
        supply = ingest(config, series, tolerant=True)
        checks, failures = score(supply, pd.Timestamp.now("UTC"))
        summary = Summary(HEADER, failures=dict(failures), notes=list(supply.notes))
        for health in checks:
            _announce(health, config, summary)
        run.log(health_entry(checks))
        if config.operations.monitor.retrain:
            _retrain_drifting(project, config, checks, summary)
        conclude(run, "The latest forecasts", summary)
    return summary


def _announce(health: Health, config: Config, summary: Summary) -> None:
    name, scores = health.series, health.scores
    resource = {
        "prefect.resource.id": f"lagwise.series.{slug(config.name)}.{slug(name)}",
        "prefect.resource.name": name,
        "lagwise.project": config.name,
    }
    findings = {"drift": (DRIFT, " ".join(health.drift)), "stale": (STALE, health.stale)}
    for word, (event, reason) in findings.items():
        if reason:
            emit_event(event, resource, payload={"reason": reason, **scores})
            summary.notes.append(f"{name}: {word}. {reason}")
            logger().warning("%s", summary.notes[-1])
    state = ", ".join(word for word, (_, reason) in findings.items() if reason)
    counts = (f"{scores[key]:,.0f}" for key in ("forecasts", "fallbacks"))
    calm = "sound" if scores["forecasts"] else "nothing to score"
    summary.add(name, state or calm, *counts, *score_cells(scores))


def _retrain_drifting(
    project: Project, config: Config, checks: Sequence[Health], summary: Summary
) -> None:
    """Not while the window still holds forecasts from before the last search."""
    marks = Marks(config.name)
    names = [
        health.series
        for health in checks
        if health.drift
        and not ((mark := marks.read(health.series)) and mark.searched_since(health.since))
    ]
    if not names:
        return
    if deployment.id:
        target = f"retrain/{deployment_name(config.name, 'retrain')}"
        run_deployment(target, parameters={"search": True, "series": names}, timeout=0)
        summary.notes.append(f"Started a retrain with a new search for {len(names):,} series.")
    else:
        rows = retrain(project, names, search=True).rows
        summary.notes += [f"{name}: retrain {word}. {why}" for name, word, _, why in rows]
