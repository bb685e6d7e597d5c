"""Putting a model in the registry. MLflow's client retries by itself."""

from collections.abc import Mapping

from lagwise.forecasting.forecaster import Forecaster
from lagwise.store.champions import Version
from lagwise.tasks.stage import logger, stage
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun


@stage
def register(
    series: str, model: Forecaster | Mapping[str, bytes], run: TrackedRun, *, champion: bool = True
) -> Version:
    version = Registry(run.project).register(series, model, run, champion=champion)
    logger().info("Registered version %d of %s.", version.number, series)
    return version
