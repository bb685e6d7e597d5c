"""Deleting registered versions with their files.

The version goes first, so that every one that is registered loads. A tag on its run tells the next
pruning of files that a kill has left behind.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from lagwise.tracking.connection import connected, if_found
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import delete_artifact

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

_PRUNING = "lagwise.pruning"


@dataclass(frozen=True)
class Pruned:
    """The versions that were deleted, or would be."""

    numbers: list[int]
    size: int
    """Of their files, in bytes."""
    kept: int


def prune_versions(
    registry: Registry, series: str, keep: int, *, previous: bool = False, dry_run: bool = False
) -> Pruned:
    """Delete all versions but the `keep` newest.

    Spared are the champion, which a pinned model always is, any with an alias and, unless
    `previous`, the one that a rollback would restore.
    """
    name = registry.name_of(series)
    with registry.copies.locked(series), connected() as client:
        if not (versions := _versions(client, f"name = '{name}'")):
            return Pruned([], 0, 0)
        spared = {int(number) for number in client.get_registered_model(name).aliases.values()}
        spared |= {registry.previous(series) or 0} if not previous else set()
        old = [one for one in versions[:-keep] if int(one.version) not in spared]
        runs = [str(one.run_id) for one in old if _owns_its_files(client, one)]
        size = sum(_size(client, run, "model") for run in runs)
        if not dry_run:
            for one in old:
                if one.run_id in runs:
                    client.set_tag(str(one.run_id), _PRUNING, name)
                client.delete_model_version(name, one.version)
            _delete_files(client, registry.project, name)
    return Pruned([int(one.version) for one in old], size, len(versions) - len(old))


def _versions(client: "MlflowClient", query: str) -> list["ModelVersion"]:
    page = client.search_model_versions(query, max_results=1000)
    found = list(page)
    while page.token:
        page = client.search_model_versions(query, max_results=1000, page_token=page.token)
        found += page
    return sorted(found, key=lambda one: int(one.version))


def _owns_its_files(client: "MlflowClient", version: "ModelVersion") -> bool:
    """Not if someone has registered them again, or if the run is gone."""
    if not version.run_id or len(_versions(client, f"run_id = '{version.run_id}'")) > 1:
        return False
    run = if_found(client.get_run, version.run_id)
    return bool(run and run.info.lifecycle_stage == "active")


def _size(client: "MlflowClient", run: str, path: str) -> int:
    return sum(
        _size(client, run, one.path) if one.is_dir else one.file_size or 0
        for one in client.list_artifacts(run, path)
    )


def _delete_files(client: "MlflowClient", project: str, name: str) -> None:
    experiment = client.get_experiment_by_name(project)
    query = f"tags.`{_PRUNING}` = '{name}'"
    while experiment and (runs := client.search_runs([experiment.experiment_id], query)):
        for run in runs:
            if not _versions(client, f"run_id = '{run.info.run_id}'"):
                delete_artifact(run, "model")
            client.delete_tag(run.info.run_id, _PRUNING)
