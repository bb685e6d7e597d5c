"""One real Prefect server for all tests, and for each test a workspace with its own MLflow store.

Import the three fixtures together: `mlflow_template`, `prefect_server` and `workspace`.
"""

import shutil
import warnings

import pytest

from lagwise.servers.session import make_workspace, orchestrated, own_server
from lagwise.store import services
from lagwise.store.workspace import Workspace
from support.ports import eventually

_shared = {}
"""Each module that imports a session fixture gets its own, so they meet here."""


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The API's URL."""
    if "prefect" in _shared:
        yield _shared["prefect"]
        return
    services.set_defaults()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LAGWISE_HOME", str(tmp_path_factory.mktemp("prefect")))
        make_workspace()
        patch.setenv("PREFECT_HOME", str(services.prefect_home()))
        with own_server() as (url, ready):
            import prefect  # noqa: F401  (it reads PREFECT_HOME now, and leaves ~/.prefect alone)

            patch.undo()
            ready()
            _shared["prefect"] = url
            yield url


@pytest.fixture(scope="session")
def mlflow_template(tmp_path_factory):
    """An empty MLflow database, which takes seconds to make and no time to copy."""
    from lagwise.tracking.connection import prepare_database

    if "mlflow" not in _shared:
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The ``noload`` loader")  # MLflow's own migration.
            patch.setenv("LAGWISE_HOME", str(tmp_path_factory.mktemp("mlflow")))
            prepare_database()
            _shared["mlflow"] = services.mlflow_database()
    return _shared["mlflow"]


@pytest.fixture
def workspace(tmp_path, monkeypatch, prefect_server, mlflow_template):
    """Flows can be called, in this process or another. The working directory is `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PREFECT_HOME", str(services.prefect_home()))
    monkeypatch.setenv("PREFECT_API_URL", prefect_server)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    make_workspace()
    shutil.copy(mlflow_template, services.mlflow_database())
    with orchestrated():
        yield Workspace.current()


def mlflow_runs(project="lagwise"):
    """The project's runs, oldest first."""
    from lagwise.tracking.connection import connected

    with connected() as client:
        experiment = client.get_experiment_by_name(project)
        return client.search_runs([experiment.experiment_id], order_by=["start_time"])


def completed_tasks(flow_run, awaited):
    """A flow run's completed tasks, by name and in order, once the server has all of `awaited`."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.client.schemas.sorting import TaskRunSort

    own, order = FlowRunFilter(id={"any_": [flow_run]}), TaskRunSort.EXPECTED_START_TIME_ASC

    def recorded():
        with get_client(sync_client=True) as client:
            tasks = client.read_task_runs(flow_run_filter=own, sort=order)
        # The server records tasks after the fact, and may list one before it has its state.
        done = {t.name.rpartition("-")[0]: t for t in tasks if t.state and t.state.is_completed()}
        return done.keys() >= {*awaited} and done

    return eventually(recorded, f"the tasks {awaited}")
