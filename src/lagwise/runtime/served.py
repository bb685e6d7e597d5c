"""Which project a worker serves. Its runs learn that from the environment, not from their form."""

import json
import os
from collections.abc import Mapping

from lagwise.errors import InputError
from lagwise.store.projects import Project
from lagwise.store.workspace import Workspace, slug

PROJECT = "LAGWISE_SERVED_PROJECT"
READY = "LAGWISE_WORKER_READY"
"""Names a file that the worker makes once its deployments are in place."""


def environment(project: Project) -> dict[str, str]:
    """For the worker's process. Unlike a flow's parameters, this is not stored or shown."""
    described = {"config_file": project.config_file, "settings": project.settings}
    return {
        PROJECT: json.dumps(described, default=str),
        "LAGWISE_HOME": str(Workspace.current().root),
    }


def project(settings: Mapping[str, object] | None = None) -> Project:
    """The served project, with those of `settings` that are given."""
    if PROJECT not in os.environ:
        raise InputError("This flow runs under `lagwise up` or `lagwise worker`.")
    served = Project.model_validate_json(os.environ[PROJECT])
    given = {key: value for key, value in (settings or {}).items() if value is not None}
    return served.model_copy(update={"settings": served.settings | given})


def deployment_name(project_name: str, job: str) -> str:
    return f"{slug(project_name)}-{job}"
