"""Which project a worker serves. Its runs learn that from the environment, not from their form."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from lagwise.errors import InputError
from lagwise.store.projects import Project
from lagwise.store.workspace import Workspace, slug

PROJECT = "LAGWISE_SERVED_PROJECT"
READY = "LAGWISE_WORKER_READY"
"""Names a file that the worker makes once its deployments are in place."""
PRODUCT = "product:"
"""Begins the tag of a deployment, and so of its runs, that names their product."""
FOLDER = "LAGWISE_SERVED_FOLDER"
"""Where the worker was started. Relative paths are taken from there."""


def environment(project: Project) -> dict[str, str]:
    """For the worker's process. Unlike a flow's parameters, this is not stored or shown."""
    described = {"config_file": project.config_file, "settings": project.settings}
    return {
        PROJECT: json.dumps(described, default=str),
        "LAGWISE_HOME": str(Workspace.current().root),
    }


def project() -> Project:
    """The served project."""
    if PROJECT not in os.environ:
        raise InputError("Give this flow a project, or run it under `lagwise up`.")
    os.chdir(os.environ.get(FOLDER, "."))
    return Project.model_validate_json(os.environ[PROJECT])


def leave_project_folder() -> None:
    """Prefect imports from where a run starts, so a user's `holidays.py` would hide the library.

    Runs therefore start in an empty folder, and `project` takes them back.
    """
    os.environ[FOLDER] = str(Path.cwd())
    if given := os.environ.get("PYTHONPATH"):
        places = (str(Path(place).absolute()) for place in given.split(os.pathsep))
        os.environ["PYTHONPATH"] = os.pathsep.join(places)
    os.chdir(empty_folder())


def empty_folder() -> Path:
    folder = Workspace.current().root / "running" / "empty"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def give_way() -> None:
    """Let forecasts have the cores before this process and its children."""
    if hasattr(os, "setpriority"):
        # On Linux each thread has a priority of its own.
        threads = psutil.Process().threads() if sys.platform == "linux" else ()
        for thread in [each.id for each in threads] or [0]:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, thread, 10)


def deployment_name(project_name: str, product: str, job: str) -> str:
    return "-".join(filter(None, [slug(project_name), product, job]))
