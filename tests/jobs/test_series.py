from lagwise.jobs.series import SeriesJob
from lagwise.tracking.runs import TrackedRun
from support.synthetic import make_series, quick_config


def test_a_job_keeps_the_contests_tolerance_and_leaves_credentials_behind(workspace):
    sql = {"url": "postgresql://me:secret@db/grid", "table": "forecasts"}
    config = quick_config(operations__retrain__tolerance=5, operations__forecast__sql=sql)
    with TrackedRun("grid", "retrain") as run:
        job = SeriesJob.logged(make_series(days=7), config, run)
    assert job.config.operations.retrain.tolerance == 5
    assert job.config.operations.forecast.sql is None
