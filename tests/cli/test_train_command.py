import http.server
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest
from prefect import get_client

from lagwise.cli.running import Display
from lagwise.store.history import History
from lagwise.store.projects import Project
from lagwise.tracking.registry import Registry
from support.commands import FLAGS, lagwise, load_table, write_load
from support.servers import mlflow_runs


def test_help_loads_neither_prefect_nor_mlflow():
    script = (
        "import sys; from lagwise.cli.main import app\n"
        "for words in (['--help'], ['train', '--help']): app(words, standalone_mode=False)\n"
        "assert not {'prefect', 'mlflow', 'pandas'} & set(sys.modules)"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "--timezone" in ended.stdout


def test_train_prints_its_results_and_bad_input_then_harms_nothing(workspace):
    name = "[bold]load[/] :smile:"
    good = load_table().rename(columns={"load": name})
    good.to_csv("load.csv")
    ended = lagwise("train", "load.csv", *FLAGS)
    assert (ended.status, ended.err) == (0, "")
    for text in (f"Backtest of {name}", "same as last week", "same time yesterday", "version 1"):
        assert text in ended.out

    def stored():
        series = History(workspace.project("lagwise")).read(name)
        return series.fingerprint(), Registry("lagwise").champion(name), Project().recall()

    before = stored()
    good.assign(**{name: 7.0}).to_csv("constant.csv")
    good.iloc[:40].to_csv("short.csv")
    faults = {
        "absent.csv": ["absent.csv"],
        "'lod'": ["load.csv", "--target", "lod"],
        "constant": ["constant.csv"],
        "too short": ["short.csv", "--test-start", "2021-01-12"],
        "Did you mean 'trials'": ["load.csv", "--set", "search.trails=3"],
        "not a folder": ["load.csv", "--out", "load.csv/results"],
    }
    for message, words in faults.items():
        ended = lagwise("train", *FLAGS, *words)
        assert (ended.status, ended.out) == (2, ""), words
        assert message in ended.err
        assert ended.err.count("\n") == 1
        assert stored() == before


@pytest.fixture
def website(tmp_path):
    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *given):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_no_credential_is_printed_logged_or_stored(workspace, website):
    secret = "hunter2" * 2
    write_load()
    for file, status in (("load.csv", 0), ("absent.csv", 2)):
        ended = lagwise("train", f"http://me:{secret}@{website}/{file}?key={secret}", *FLAGS)
        assert ended.status == status
        assert secret not in ended.out + ended.err

    with get_client(sync_client=True) as client:
        for run in mlflow_runs():
            flow_run = client.read_flow_run(run.data.tags["prefect.flow_run_id"])
            assert website in str(flow_run.parameters)
            assert secret not in flow_run.model_dump_json()
        logs = client.request("POST", "/logs/filter", json={"sort": "TIMESTAMP_DESC"}).text
    assert "absent.csv" in logs
    assert secret not in logs
    files = [path for path in Path(workspace.root).rglob("*") if path.is_file()]
    assert not [path for path in files if secret.encode() in path.read_bytes()]


def test_a_prefect_server_that_is_down_is_named(tmp_path, monkeypatch):
    from support.ports import free_port

    url = f"http://127.0.0.1:{free_port()}/api"
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    monkeypatch.setenv("PREFECT_API_URL", url)
    monkeypatch.setattr("lagwise.servers.session.FIRST_PAUSE_SECONDS", 0)
    ended = lagwise("backtest", tmp_path / "load.csv")
    assert ended.status == 1
    assert url in ended.err


def test_progress_goes_to_a_log_file_as_a_line_now_and_then(capsys, monkeypatch):
    display = Display()
    display("search", 1, 30)
    monkeypatch.setattr("lagwise.cli.running.LINE_SECONDS", 0)
    display("search", 2, 30)
    assert capsys.readouterr().err == "search: 2 of 30\n"
