"""docker-compose.yml: its form, and its commands and settings as plain processes."""

import os
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from lagwise.servers.stack import Service
from support.needs import require
from support.operated import BIN, Prefect, read_login, statuses, write_config, write_load
from support.ports import eventually, free_port
from support.postgres import postgres_server

ROOT = Path(__file__).parents[2]
TEXT = (ROOT / "docker-compose.yml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]


def test_the_file_follows_the_compose_schema():
    checker = BIN / "check-jsonschema"
    require(checker.exists(), "check-jsonschema is not installed")
    command = [checker, "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_ports_are_on_loopback_and_no_password_has_a_default():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 2
    assert not re.findall(r"\$\{\w*PASSWORD:?-", TEXT)
    example = dict(re.findall(r"(?m)^(\w+)=(.*)$", (ROOT / ".env.example").read_text()))
    assert set(example) == set(re.findall(r"\$\{(\w+)", TEXT))
    assert not any(value for name, value in example.items() if "PASSWORD" in name)


def test_every_service_is_checked_and_none_runs_as_root():
    assert all("healthcheck" in service for service in SERVICES.values())
    assert SERVICES["postgres"]["user"] == "postgres"
    assert re.findall(r"(?m)^USER (.*)", (ROOT / "Dockerfile").read_text()) == ["1000:1000"]


def test_the_three_services_share_the_password_and_the_worker_cannot_change_it():
    mount = "secrets:/workspace/secrets"
    assert mount in SERVICES["prefect"]["volumes"] and mount in SERVICES["mlflow"]["volumes"]
    assert f"{mount}:ro" in SERVICES["worker"]["volumes"]
    assert "-m 700 /workspace/secrets" in (ROOT / "Dockerfile").read_text()


def on_this_machine(folder, postgres, ports):
    """The file with its variables filled in, loopback for its hosts and `folder` for volumes."""
    values = {
        "POSTGRES_PASSWORD": postgres.password,
        "PREFECT_PASSWORD": "",
        "LAGWISE_PROJECT_DIR": folder,
        "PREFECT_PORT": 4200,
        "MLFLOW_PORT": 5000,
    }
    # ${NAME:+TEXT} is TEXT if the variable is set, and otherwise empty.
    text = re.sub(r"\$\{(\w+):\+(.*)\}", lambda match: f'"{values[match[1]] and match[2]}"', TEXT)
    text = re.sub(r"\$\{(\w+)[^}]*\}", lambda match: str(values[match[1]]), text)
    text = re.sub(r"\b(postgres|prefect|mlflow)(?=:\d{4})|0\.0\.0\.0", "127.0.0.1", text)
    text = re.sub(r"\b(5432|4200|5000|8080)\b", lambda match: str(ports[match[1]]), text)
    return yaml.safe_load(re.sub(r" (/artifacts|/home/lagwise|/workspace)", rf" {folder}\1", text))


@pytest.fixture
def compose(tmp_path, monkeypatch):
    write_config(tmp_path, search__method="tpe", operations__retrain__cron="off")
    write_load(tmp_path, "2021-03-10")
    monkeypatch.chdir(tmp_path)
    for name in [
        name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_", "LAGWISE_"))
    ]:
        monkeypatch.delenv(name)
    with postgres_server() as postgres, ExitStack() as stack:
        ports = {"5432": postgres.port, **{port: free_port() for port in ("4200", "5000", "8080")}}
        file = on_this_machine(tmp_path, postgres, ports)
        for statement in file["configs"]["databases"]["content"].splitlines():
            postgres.execute(statement)
        _, program, *arguments = file["services"]["postgres"]["healthcheck"]["test"]
        subprocess.run([postgres.binaries / program, *arguments], check=True)

        def start(name):
            described = file["services"][name]
            program, *arguments = described.get("entrypoint", []) + described["command"]
            image = {"HOME": str(tmp_path / name), "LAGWISE_HOME": str(tmp_path / "workspace")}
            environment = image | described["environment"] | {"no_proxy": "*"}
            (tmp_path / name).mkdir()
            service = Service(
                name, [BIN / program, *arguments], environment, tmp_path / f"{name}.log"
            )
            stack.callback(service.stop)
            return service

        def wait_for(service):
            _, _, *check = file["services"][service.name]["healthcheck"]["test"]
            command, direct = [BIN / "python", "-S", *check], {"no_proxy": "*"}
            service.wait_until(
                lambda: not subprocess.run(command, capture_output=True, env=direct).returncode
            )

        for service in [start("prefect"), start("mlflow")]:
            wait_for(service)
        wait_for(start("worker"))

        def execute(*words):
            """As `docker compose exec worker` does."""
            environment = os.environ | file["services"]["worker"]["environment"]
            environment |= {"HOME": tmp_path / "worker", "LAGWISE_HOME": tmp_path / "workspace"}
            subprocess.run([BIN / "lagwise", *words], env=environment, check=True)

        yield postgres, execute, *(f"http://127.0.0.1:{ports[port]}" for port in ("4200", "5000"))


@pytest.mark.system
def test_its_commands_retrain_and_forecast_with_everything_in_postgresql(compose, tmp_path):
    postgres, execute, prefect_url, mlflow_url = compose
    login, secrets = read_login(tmp_path / "workspace"), tmp_path / "workspace/secrets"
    for wrong in (None, ("admin", ""), ("admin", "password1234")):
        assert statuses(prefect_url, mlflow_url, wrong) == [401, 401]
    assert statuses(prefect_url, mlflow_url, login) == [200, 200]
    assert {file.stat().st_mode & 0o777 for file in secrets.iterdir()} == {0o600}
    prefect = Prefect(prefect_url, auth=login)
    eventually(lambda: len(prefect.post("/deployments/filter")) == 10, "the deployments")

    retrain = prefect.run("retrain")
    assert f"({mlflow_url}/#/experiments/" in prefect.scores(retrain)
    assert prefect.run("forecast", "2021-03-09T23:10:00Z")["state_name"] == "Completed"

    assert postgres.execute("SELECT alias FROM registered_model_aliases", "mlflow") == [
        ("champion",)
    ]
    assert postgres.execute("SELECT count(*) FROM trials", "optuna") == [(2,)]
    done = "SELECT count(*) FROM flow_run WHERE state_type = 'COMPLETED'"
    assert postgres.execute(done, "prefect") == [(2,)]
    assert list((tmp_path / "artifacts").rglob("MLmodel"))
    assert list(tmp_path.rglob("*.db")) == [secrets / "mlflow.db"]

    execute("train", "--set=search.method=none")
    assert postgres.execute("SELECT count(*) FROM model_versions", "mlflow") == [(2,)]
    files = (file for file in tmp_path.rglob("*") if file.is_file())
    holders = [file for file in files if login[1].encode() in file.read_bytes()]
    assert holders == [secrets / "password"]
    for file in (tmp_path / "workspace").rglob("*"):
        assert file.is_dir() or postgres.password.encode() not in file.read_bytes()
