"""What `lagwise up` runs: a Prefect server, an MLflow server and a worker, each a process."""

import errno
import json
import os
import socket
import stat
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from lagwise.atomic import write_file
from lagwise.config.proxies import check_proxies, host_of, reach_directly
from lagwise.errors import InputError, LagwiseError
from lagwise.servers import passwords, served
from lagwise.servers.session import CONSOLE_LEVEL, PREFECT_SERVER, make_workspace
from lagwise.servers.supervisor import supervised
from lagwise.store import services
from lagwise.store.projects import Project
from lagwise.store.workspace import Workspace

TITLES = {"prefect": "Prefect", "mlflow": "MLflow", "worker": "The worker"}
START_SECONDS = 300
LOG_BYTES = 20_000_000
"""A log above this size is set aside when its service starts."""


class Service:
    """A command that runs until it is stopped, or until this process ends."""

    def __init__(
        self, name: str, command: list[str], environment: Mapping[str, str], log: Path
    ) -> None:
        self.name, self.log = name, log
        log.parent.mkdir(parents=True, exist_ok=True)
        if log.exists() and log.stat().st_size > LOG_BYTES:
            log.replace(log.with_suffix(".old"))
        with log.open("ab") as output:
            own = {**os.environ, "PYTHONUNBUFFERED": "1", **environment}
            self.process = supervised(command, env=own, stdout=output, stderr=output)

    def check(self) -> None:
        """Raise, with the end of its log, if the service has stopped."""
        if self.process.poll() is not None:
            raise self._failure("stopped")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self._failure(f"did not start in {START_SECONDS} s")
            time.sleep(0.3)

    def stop(self) -> None:
        self.process.communicate()

    def _failure(self, what: str) -> LagwiseError:
        lines = self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        return LagwiseError("\n  ".join([f"{self.name} {what}. {self.log} ends:", *lines[-6:]]))


class Stack(ExitStack):
    """The processes of `lagwise up`, which stop in reverse order when its `with` block ends.

    A server that PREFECT_API_URL or MLFLOW_TRACKING_URI names is used, and not started.
    """

    def __init__(self, host: str, prefect_port: int, mlflow_port: int) -> None:
        super().__init__()
        self.host, self.root = host, Workspace.current().root
        self.logs = self.root / "logs"
        self.ports = {"prefect": prefect_port, "mlflow": mlflow_port}
        self.dashboards = {name: address(host, port) for name, port in self.ports.items()}
        if os.environ.get("PREFECT_API_URL"):
            self.dashboards["prefect"] = services.prefect_dashboard()
            del self.ports["prefect"]
        if services.tracking_uri().startswith(("http", "databricks")):
            self.dashboards["mlflow"] = services.mlflow_dashboard()
            del self.ports["mlflow"]
        self._running: list[Service] = []

    def start(self, project: Project | None, worker: str) -> None:
        """Start all, and return once it serves. `worker` is the program that serves `project`."""
        services.set_defaults()
        reach_directly(*(host_of(self.dashboards[name]) for name in self.ports))
        check_proxies()
        make_workspace()
        try:
            self.enter_context(FileLock(self.root / "up.lock", timeout=0))
        except Timeout:
            where = " and ".join(services.running_servers().values())
            raise InputError(
                f"`lagwise up` is already running for this workspace{where and f', at {where}'}. "
                "To schedule another project on its servers, use `lagwise worker`."
            ) from None
        if len(set(self.ports.values())) < len(self.ports):
            raise InputError("Prefect and MLflow each need a port. Change --mlflow-port.")
        for name, port in self.ports.items():
            check_port(self.host, port, TITLES[name], f"--{name}-port")
        self._logins = {name: passwords.login(name) for name in self.ports}
        starters = {"prefect": self._prefect, "mlflow": self._mlflow}
        starting = [starters[name]() for name in self.ports]
        self._close_stores()
        for service, url in starting:
            service.wait_until(partial(services.answers, url))
        self._announce()
        if project:
            self._worker(project, worker)

    def watch(self) -> None:
        """Wait until interrupted, or raise once a process has stopped."""
        while True:
            for service in self._running:
                service.check()
            time.sleep(0.5)

    def _announce(self) -> None:
        """Tell the workspace's commands where the servers are, and how to log in to ours."""
        logins = {
            address(alias, port): {"address": self.dashboards[name], "login": self._logins[name]}
            for name, port in self.ports.items()
            for alias in names_of(self.host)
        }
        for file, content in (
            (services.secrets_folder() / "logins.json", logins),
            (self.root / "servers.json", {"pid": os.getpid(), **self.dashboards}),
        ):
            self.callback(file.unlink, missing_ok=True)
            write_file(file, json.dumps(content), mode=0o600)

    def _close_stores(self) -> None:
        """Keep other users from reading in the servers' files what the servers refuse them."""
        folders = (self.logs, services.prefect_home(), services.mlflow_artifacts())
        for folder in folders:
            folder.mkdir(exist_ok=True)
        for path in (*folders, *self.root.glob("mlflow.db*")):
            with suppress(PermissionError, FileNotFoundError):
                mode = path.stat().st_mode
                # A group that may write was meant to share the workspace.
                path.chmod(mode & (0o7770 if mode & stat.S_IWGRP else 0o7700))

    def _launch(self, name: str, arguments: list[str], environment: dict[str, str]) -> Service:
        command = [sys.executable, "-P", *arguments]
        service = Service(TITLES[name], command, environment, self.logs / f"{name}.log")
        self.callback(service.stop)
        self._running.append(service)
        return service

    def _prefect(self) -> tuple[Service, str]:
        home, url, port = services.prefect_home(), self.dashboards["prefect"], self.ports["prefect"]
        defaults = {
            "PREFECT_SERVER_UI_API_URL": "/api",
            # The installed package may not be writable.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            # By default any web page that the user opens could call the server.
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": url,
            # They are two thirds of all events' bytes, and only repeat the task runs' own states.
            "PREFECT_SERVER_SERVICES_DB_VACUUM_EVENT_RETENTION_OVERRIDES": json.dumps(
                {f"prefect.task-run.{name}": "P1D" for name in ("Pending", "Running", "Completed")}
            ),
        }
        environment = {**defaults, **os.environ, "PREFECT_HOME": str(home)}
        environment["PREFECT_API_URL"] = f"{url}/api"
        environment |= passwords.protect("prefect", self._logins["prefect"])
        arguments = ["-m", PREFECT_SERVER, self.host, str(port)]
        return self._launch("prefect", arguments, environment), f"{url}/api/health"

    def _mlflow(self) -> tuple[Service, str]:
        # MLflow takes seconds to import.
        from lagwise.tracking.connection import connected
        from lagwise.tracking.server import allowing

        with connected():  # Makes the database, in turn with any command that runs meanwhile.
            pass
        port = self.ports["mlflow"]
        environment = {
            **allowing([address(name, port) for name in names_of(self.host)]),
            **passwords.protect("mlflow", self._logins["mlflow"]),
            # Its web server would import from the working directory.
            "PYTHONSAFEPATH": "1",
            "UVICORN_APP_DIR": str(served.empty_folder()),
            # Not among the arguments, where every user of the machine could read its password.
            "MLFLOW_BACKEND_STORE_URI": services.tracking_uri(),
            # These serve language models, and cost processes and memory.
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
            "MLFLOW_ENABLE_AI_GATEWAY": "false",
        }
        arguments = [
            *("-m", "mlflow", "server", "--app-name", "lagwise", "--workers", "1"),
            *("--host", self.host, "--port", str(port)),
            *("--artifacts-destination", str(services.mlflow_artifacts())),
        ]
        return self._launch("mlflow", arguments, environment), f"{self.dashboards['mlflow']}/health"

    def _worker(self, project: Project, program: str) -> None:
        ready = self.root / "worker.ready"
        ready.unlink(missing_ok=True)
        environment = served.environment(project) | {served.READY: str(ready)}
        # Prefect has each run's whole log, which the worker's would repeat.
        environment[CONSOLE_LEVEL] = os.environ.get(CONSOLE_LEVEL, "WARNING")
        if "prefect" in self.ports:
            environment["PREFECT_API_URL"] = f"{self.dashboards['prefect']}/api"
            environment["PREFECT_API_AUTH_STRING"] = self._logins["prefect"]
            environment["PREFECT_HOME"] = str(services.prefect_home())
        self._launch("worker", ["-c", program], environment).wait_until(ready.exists)
        ready.unlink()


def check_port(host: str, port: int, service: str, flag: str) -> None:
    """Refuse an address that `service` could not listen on."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(address, family=family).close()
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            state = "taken" if error.errno == errno.EADDRINUSE else "not allowed"
            raise InputError(
                f"Port {port}, for {service}, is {state}. Choose another with {flag} PORT."
            ) from None
        raise InputError(f"Cannot listen on {host}: {error.strerror}. Check --host.") from None


def address(host: str, port: int) -> str:
    """The URL by which this machine reaches a server that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def names_of(host: str) -> list[str]:
    """The names and addresses under which a browser may find a server that listens on `host`."""
    if host in ("127.0.0.1", "localhost", "::1"):
        return [host, "127.0.0.1" if host == "localhost" else "localhost"]
    names = [host, socket.gethostname().lower(), socket.getfqdn().lower()]
    if host in ("0.0.0.0", "::"):
        names.append("localhost")
        cards = (each for card in psutil.net_if_addrs().values() for each in card)
        internet = (socket.AF_INET, socket.AF_INET6)
        names += [each.address.partition("%")[0] for each in cards if each.family in internet]
    return list(dict.fromkeys(names))
