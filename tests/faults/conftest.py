from functools import cache

import pytest

from lagwise.pipeline.chain import run_chain
from lagwise.store.intake import ingest
from lagwise.store.projects import Project, remember
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.intact import arrive, done
from support.operated import write_config
from support.servers import mlflow_template, prefect_server, workspace  # noqa: F401


def ingested():
    return ingest(Project(config_file="lagwise.yaml").load())


@cache
def first_model():
    found = ingested()
    return run_chain(found.read("load"), found.config, fit=True).model


@pytest.fixture
def trained(workspace, tmp_path):  # noqa: F811
    """The folder of a project with a champion and one forecast, that of 2021-03-08."""
    write_config(
        tmp_path, operations__forecast__file="latest.csv", backtest__test_start="2021-03-05"
    )
    arrive("2021-03-08")
    with TrackedRun("grid", "train") as run:
        remember(ingested().config)
        Registry("grid").register("load", first_model(), run)
    done("forecast")
    return workspace.project("grid")
