from lagwise.jobs.fleet import FleetJob
from lagwise.store.history import History
from lagwise.store.ingestion import Ingestion
from support.synthetic import make_series, quick_config


def test_a_job_keeps_the_contests_tolerance_and_leaves_credentials_behind(tmp_path):
    sql = {"url": "postgresql://me:secret@db/grid", "table": "forecasts"}
    config = quick_config(operations__retrain__tolerance=5, operations__forecast__sql=sql)
    job = FleetJob(Ingestion(config, History(tmp_path))).job_of(make_series(days=7))
    assert job.config.operations.retrain.tolerance == 5
    assert job.config.operations.forecast.sql is None
