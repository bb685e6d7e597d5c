"""Prefect's cache for the slow stages: reused while data, settings and code stay the same.

The results are pickles in the workspace, which may be deleted at any time.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import ParamSpec

from prefect import Task
from prefect.serializers import CompressedPickleSerializer

from lagwise.errors import Result
from lagwise.evaluation.validation import TEST
from lagwise.jobs.series import SeriesJob
from lagwise.store.workspace import Workspace
from lagwise.version import digest, method_version

Inputs = ParamSpec("Inputs")


class StageCache:
    """One series' cache keys."""

    def __init__(self, job: SeriesJob) -> None:
        self.keys = _keys(job)
        self.reused: list[str] = []
        """The stages that had a result to reuse."""

    def __call__(self, stage: Task[Inputs, Result]) -> Task[Inputs, Result]:
        """`stage`, with its result persisted under its key, if it has one."""
        if not (key := self.keys.get(stage.name)):
            return stage
        with suppress(OSError):
            os.utime(_folder() / key)  # `trim` goes by it.
            self.reused.append(stage.name)
        return stage.with_options(
            cache_key_fn=lambda *_: key,
            persist_result=True,
            result_storage=_folder(),
            result_serializer=CompressedPickleSerializer(compressionlib="zlib"),
        )


def _keys(job: SeriesJob) -> dict[str, str]:
    series, config, fleet = job.series, job.config, job.config.fleet
    if job.reuse or fleet.apart or not fleet.cache_mb:  # The settings do not tell a reused spec.
        return {}
    data = [method_version(config), series.name, dict(series.labels), series.fingerprint()]
    whole = config.model_settings()
    before_test = {**whole, "backtest": {**whole["backtest"], "refit": None}}
    settings = {"select": {**before_test, "search": None}, "search": before_test}
    if job.period == TEST and not fleet.lean:  # It is large, and a retrain's data changes daily.
        settings["evaluate"] = whole
    return {stage: f"{stage}-{digest([data, own])}" for stage, own in settings.items()}


def trim(megabytes: int) -> None:
    """Drop the results that were used longest ago, until the rest fit. Prefect drops none."""
    entries = []
    for path in _folder().glob("*"):
        with suppress(OSError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    room = megabytes * 1_000_000
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)


def _folder() -> Path:
    return Workspace.current().root / "cache"
