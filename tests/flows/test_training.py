import json
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterFlowRunId

import lagwise
from lagwise.errors import InputError, LagwiseError
from lagwise.flows.training import backtest, train
from lagwise.store.history import History
from lagwise.tracking.connection import connected
from lagwise.tracking.registry import Registry
from support.commands import SETTINGS, load_table, project, write_load
from support.servers import completed_tasks, mlflow_runs

pytestmark = pytest.mark.usefixtures("workspace")


def test_a_run_shows_everything_and_equals_the_python_api(tmp_path):
    write_load()
    results = train(project(select=["correlation"]), "out")
    direct = lagwise.train("load.csv", settings=SETTINGS | {"select": ["correlation"]})

    [run] = mlflow_runs()
    params, metrics, tags = run.data.params, run.data.metrics, run.data.tags
    assert run.info.status == "FINISHED"
    assert params["lags"] == ",".join(map(str, sorted(direct.lags)))
    assert params["data_fingerprint"] == direct.series.fingerprint()
    assert params["code_version"].startswith(lagwise.__version__)
    assert metrics["mape"] == direct.metrics["mape"]
    assert metrics["last_week/mae"] == direct.metrics["baselines"]["last_week"]["mae"]
    with connected() as client:
        trials = client.get_metric_history(run.info.run_id, "trial/error")
        origins = client.get_metric_history(run.info.run_id, "origin/mae")
        folder = Path(client.download_artifacts(run.info.run_id, "", str(tmp_path)))
        found = client.search_runs([run.info.experiment_id], f"params.lags = '{params['lags']}'")
    assert len(found) == 1
    assert sorted(each.value for each in trials) == sorted(direct.tuning.trials["value"])
    assert len(origins) == direct.forecasts["issued"].nunique()
    for name in ("trials.csv", "scores_by_origin.csv", "model/MLmodel"):
        assert (folder / name).stat().st_size
    for name in ("forecasts.csv", "cleaning.csv", "lags.json", "metrics.json", "report.html"):
        written = Path("out", name).read_bytes()  # MLflow's CSV files have a space for the T.
        assert (folder / name).read_bytes() == (
            re.sub(rb"(?<=\d)T(?=\d)", b" ", written) if name.endswith(".csv") else written
        )
    assert json.loads((folder / "lags.json").read_text())["load"]["lags"] == direct.lags
    assert yaml.safe_load((folder / "config.yaml").read_text())["search"]["trials"] == 2
    assert "perfect forecast" in tags["mlflow.note.content"]
    champion = Registry("lagwise").load("load").model
    pd.testing.assert_frame_equal(champion.forecast(load_table()), direct.forecast())

    flow_run = tags["prefect.flow_run_id"]
    assert tags["prefect.flow_run_url"].endswith(flow_run)
    with get_client(sync_client=True) as client:
        own = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[flow_run]))
        texts = [each.data for each in client.read_artifacts(artifact_filter=own)]
    stages = ["ingest", "clean", "lag matrix", "select", "search", "evaluate", "register"]
    assert [name for name in completed_tasks(flow_run, stages) if name in stages] == stages
    assert all(results.url in text for text in texts)
    assert any(f"{metrics['mape']:.2f}%" in text for text in texts)


def test_a_stage_is_reused_until_what_it_depends_on_changes(monkeypatch):
    write_load()

    def reused(**settings):
        return backtest(project(**settings)).outcome.reused

    assert reused() == []
    assert reused() == ["select", "search", "evaluate"]
    first, second = mlflow_runs()
    assert first.data.metrics == second.data.metrics
    assert reused(backtest__refit="7D") == ["select", "search"]
    assert reused(search__trials=3) == ["select"]
    revised = load_table()
    revised.iloc[5, 0] += 1
    revised.to_csv("load.csv")
    assert reused() == []
    monkeypatch.setattr("lagwise.version.code_version", lambda: "later")
    assert reused() == []
    assert Registry("lagwise").champion("load") is None


def test_a_failed_run_ends_failed_with_its_cause(monkeypatch):
    with pytest.raises(InputError):
        train(project("absent.csv"))
    write_load()
    monkeypatch.setattr("lagwise.pipeline.run.fit_model", lambda *given: 1 / 0)
    with pytest.raises(LagwiseError, match="ZeroDivisionError") as raised:
        train(project())
    assert not isinstance(raised.value, InputError)

    missing, bug = mlflow_runs()
    assert [missing.info.status, bug.info.status] == ["FAILED", "FAILED"]
    assert "absent.csv" in missing.data.tags["error"]
    with connected() as client:
        assert (
            "Traceback"
            in Path(client.download_artifacts(bug.info.run_id, "error.txt", ".")).read_text()
        )
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(bug.data.tags["prefect.flow_run_id"]).state.is_failed()


def test_other_data_under_the_same_name_never_blends_with_the_history(workspace):
    history = History(workspace.project("lagwise"))
    write_load()
    (load_table(seed=1) * [5, 1]).to_csv("other.csv")
    backtest(project("other.csv"))
    assert not history.names()
    train(project())
    stored = history.read("load").fingerprint()

    other = backtest(project("other.csv"))
    assert other.outcome.forecasts["actual"].mean() > 4000
    with pytest.raises(InputError, match="--name"):
        train(project("other.csv"))
    assert history.read("load").fingerprint() == stored
