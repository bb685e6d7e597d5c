"""Lagwise's events in Prefect."""

from collections.abc import Mapping
from typing import Any

from prefect.events import emit_event

from lagwise.store.workspace import slug


def emit(event: str, project: str, series: str, payload: Mapping[str, Any]) -> None:
    """Without a series, the event is about the whole project."""
    own = f"series.{slug(project)}.{slug(series)}" if series else f"project.{slug(project)}"
    resource = {
        "prefect.resource.id": f"lagwise.{own}",
        "prefect.resource.name": series or project,
        "lagwise.project": project,
    }
    emit_event(event, resource, payload=dict(payload))
