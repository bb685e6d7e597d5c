"""Studying several series, or one in several ways, each in its own MLflow run."""

from collections.abc import Generator, Mapping
from contextlib import closing

from lagwise.config.project import Config
from lagwise.flows.fleet import Failure
from lagwise.flows.jobs import tracked_jobs
from lagwise.flows.series import Job, study
from lagwise.report.inputs import lag_ranges
from lagwise.store import cache
from lagwise.store.intake import Intake
from lagwise.tasks.reporting import Outcome
from lagwise.tasks.tracking import notes_entry
from lagwise.tracking.entries import config_entry, files_entry, series_entry
from lagwise.tracking.runs import TrackedRun
from lagwise.tracking.tables import score_table

TRIM_EVERY = 50
"""Series between two trims of the cache."""


def tracked_studies(
    parent: TrackedRun,
    intake: Intake,
    plans: Mapping[str, tuple[str, Config]],
    *,
    nested: bool,
    final_fit: bool = False,
    what: str = "series",
) -> Generator[tuple[str, Outcome | Failure, TrackedRun], None, None]:
    """Study each plan, a series' name and a config. Yield its result, and its run, still open.

    The runs are children of `parent` if `nested`; otherwise `parent` is the one plan's run.
    """
    fleet = intake.config.fleet

    def prepare(key: str, run: TrackedRun) -> Job:
        name, config = plans[key]
        series = intake.read(name)
        if len(intake.names) > 1:
            # The parent has these lists. Here they would make a series' cost grow with the fleet.
            data = config.data.model_copy(update={"target": [], "series": [], "stations": {}})
            config = config.model_copy(update={"data": data})
        run.log(config_entry(config) | series_entry(series))
        return Job.of(series, config, final_fit=final_fit, plots=not nested)

    jobs = tracked_jobs(parent, study, list(plans), prepare, fleet, nested=nested, what=what)
    with closing(jobs):
        for done, (key, result, run) in enumerate(jobs, 1):
            if not isinstance(result, Failure):
                result.memo.unload()
                notes = [*(() if nested else intake.notes), *result.files.notes]
                run.log(
                    result.entry
                    | files_entry(result.files)
                    | notes_entry(run, notes, lead=_gist(result))
                )
            yield key, result, run
            if fleet.cache_mb and (done % TRIM_EVERY == 0 or done == len(plans)):
                cache.trim(fleet.cache_mb)


def _gist(outcome: Outcome) -> str:
    _, rows = score_table(outcome.files.metrics)
    scores = ", ".join(f"{name} {mape}" for name, mape, *_ in rows)
    lags = lag_ranges(outcome.files.lags["lags"]) if outcome.files.lags["lags"] else "none"
    return f"MAPE: {scores}. Selected lags: {lags}."
