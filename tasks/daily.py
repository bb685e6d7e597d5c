"""The steps of daily operation."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import LagwiseError
from lagwise.forecasting.design import Design
from lagwise.forecasting.forecaster import Forecaster
from lagwise.operations import contest
from lagwise.operations.daily import Day, Order
from lagwise.operations.drift import Health, check_health
from lagwise.operations.replay import Replay
from lagwise.operations.supply import Supply
from lagwise.pipeline.run import Run
from lagwise.series import LoadSeries
from lagwise.store.forecasts import ForecastStore
from lagwise.store.workspace import Workspace
from lagwise.tasks.stage import log_notes, logger, progress, stage
from lagwise.tracking.daily import issue_forecasts
from lagwise.tracking.registry import Registry


@stage
def ingest(config: Config, only: Sequence[str], *, tolerant: bool = False) -> Supply:
    progress("ingest")
    supply = Supply(config, only=only, tolerant=tolerant)
    new = sum(added.new for added in supply.intake.added.values())
    logger().info("Took in %d new readings for %d series.", new, len(supply.names))
    log_notes(supply.notes)
    return supply


@stage
def issue(config: Config, order: Order) -> Day:
    day = issue_forecasts(config, order)
    for note in day.notes:
        logger().warning("%s", note)
    log_notes(f"Written to {place}." for place in day.places)
    return day


@stage
def judge(challenger: Run, champion: Forecaster | None, taught: LoadSeries) -> contest.Decision:
    progress("champion against challenger")
    decision = contest.judge(challenger, champion, taught)
    logger().info("%s: %s", "Promoted" if decision.promote else "Refused", decision.reason)
    return decision


@stage
def replay(days: Replay, design: Design, *, overwrite: bool) -> None:
    days.run(design, overwrite=overwrite, progress=progress("backfill"))


@stage
def score(supply: Supply, now: pd.Timestamp) -> tuple[list[Health], dict[str, LagwiseError]]:
    """Each series' health, and why some could not be checked."""
    config, report = supply.config, progress("score")
    registry = Registry(config.name)
    store = ForecastStore(Workspace.current().project(config.name))
    checks, failures = [], {}
    for done, name in enumerate(supply.names, 1):
        champion = None
        with suppress(LagwiseError):  # Without it, there is only no usual error to compare with.
            champion = registry.load(name).model
        try:
            checks.append(check_health(supply.read(name), store, champion, config, now))
        except LagwiseError as error:
            failures[name] = error
        report("score", done, len(supply.names))
    return checks, failures
