import zlib

import lagwise
from lagwise.jobs.series import SeriesJob
from lagwise.tracking.runs import TrackedRun
from support.intact import arrive
from support.operated import write_config
from support.synthetic import make_series, quick_config


def test_a_job_keeps_the_contests_tolerance_and_leaves_credentials_behind(workspace):
    sql = {"url": "postgresql://me:secret@db/grid", "table": "forecasts"}
    config = quick_config(operations__retrain__tolerance=5, operations__forecast__sql=sql)
    with TrackedRun("grid", "retrain") as run:
        job = SeriesJob.logged(make_series(days=7), config, run)
    assert job.config.operations.retrain.tolerance == 5
    assert job.config.operations.forecast.sql is None


def test_a_backfill_leaves_no_credential_in_the_cache(workspace, tmp_path):
    write_config(tmp_path, operations__forecast__sql__url="postgresql://me:hunter2@db/grid")
    arrive("2021-03-01")
    lagwise.backfill("2021-02-25", "2021-02-25", config="lagwise.yaml")
    entries = [zlib.decompress(path.read_bytes()) for path in (workspace.root / "cache").iterdir()]
    assert entries
    assert not any(b"hunter2" in entry for entry in entries)
