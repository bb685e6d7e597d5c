import os
import shutil

import httpx
import pytest
from prefect import get_client

from lagwise.servers.session import orchestrated
from lagwise.servers.stack import address, names_of
from lagwise.store import services
from lagwise.tracking.server import allowing
from support.forks import linux_only
from support.mlflow_server import Mlflow
from support.servers import mlflow_template, prefect_server  # noqa: F401
from support.stalling import stalling


@pytest.mark.usefixtures("prefect_server")
@pytest.mark.system
def test_a_commands_own_server_serves_only_it_and_past_any_proxy(tmp_path, monkeypatch):
    # On the shared server's database, since a new one takes long to make.
    home = next(tmp_path.parent.glob("prefect*/prefect/prefect.db")).parents[1]
    monkeypatch.setenv("LAGWISE_HOME", str(home))
    for name in ("PREFECT_API_URL", "no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "")
    with stalling() as proxy:
        monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy.place}")
        monkeypatch.setenv("http_proxy", f"http://{proxy.place}")
        with orchestrated(), get_client(sync_client=True) as client:
            assert client.read_work_pools() == []
            page = {"Origin": "https://elsewhere.invalid"}
            url = f"{os.environ['PREFECT_API_URL']}/flow_runs/filter"
            answer = httpx.post(url, headers=page, trust_env=False)
    assert answer.status_code == 401
    assert "access-control-allow-origin" not in answer.headers
    assert not proxy.calls
    assert os.environ["ALL_PROXY"].startswith("socks5")
    assert "PREFECT_API_AUTH_STRING" not in os.environ


@linux_only
@pytest.mark.system
def test_mlflow_answers_its_dashboard_under_the_hosts_names(tmp_path, monkeypatch, mlflow_template):  # noqa: F811
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    shutil.copy(mlflow_template, services.mlflow_database())
    for name in ("gethostname", "getfqdn"):
        monkeypatch.setattr(f"socket.{name}", lambda: "Grid.invalid")
    server = Mlflow()
    for name, value in allowing([address(x, server.port) for x in names_of("0.0.0.0")]).items():
        monkeypatch.setenv(name, value)

    def search(page):
        headers = {"Host": f"grid.invalid:{server.port}", "Origin": f"http://{page}:{server.port}"}
        url, body = f"{server.url}/ajax-api/2.0/mlflow/runs/search", {"experiment_ids": ["0"]}
        return httpx.post(url, json=body, headers=headers, trust_env=False, timeout=60).status_code

    server.start()
    try:
        assert [search("grid.invalid"), search("elsewhere.invalid")] == [200, 403]
    finally:
        server.stop()
