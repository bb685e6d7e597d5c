import sqlite3
import threading
from contextlib import closing

import httpx
import pytest

from lagwise.servers.session import make_workspace, own_server
from lagwise.store import services


@pytest.mark.system
def test_a_run_starts_although_the_database_is_busy(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    services.set_defaults()
    make_workspace()
    with (
        own_server() as (url, ready),
        httpx.Client(base_url=url, trust_env=False, timeout=60) as api,
    ):
        ready()
        flow = api.post("/flows/", json={"name": "any"}).json()["id"]
        deployment = api.post("/deployments/", json={"name": "any", "flow_id": flow}).json()["id"]
        file = services.prefect_home() / "prefect.db"
        with closing(sqlite3.connect(file, timeout=60, check_same_thread=False)) as other:
            other.execute("BEGIN IMMEDIATE")
            (release := threading.Timer(2, other.commit)).start()
            started = api.post(f"/deployments/{deployment}/create_flow_run", json={})
            release.join()
        assert started.status_code == 201
        assert api.post("/flow_runs/count").json() == 1
