"""Lagwise's events in Prefect."""

from collections.abc import Mapping
from typing import Any

from prefect.events import emit_event

from lagwise.store.workspace import slug


def resource_id(project: str, series: str = "") -> str:
    own = f"series.{slug(project)}.{slug(series)}" if series else f"project.{slug(project)}"
    return f"lagwise.{own}"


def emit(event: str, project: str, series: str, payload: Mapping[str, Any]) -> None:
    """Without a series, the event is about the whole project."""
    resource = {
        "prefect.resource.id": resource_id(project, series),
        "prefect.resource.name": series or project,
        "lagwise.project": project,
    }
    emit_event(event, resource, payload=dict(payload))
