"""Giving a command its Prefect server. Enter `orchestrated` before Prefect is imported."""

import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import httpx

from lagwise.config.addresses import redact
from lagwise.config.proxies import check_proxies, host_of, reach_directly
from lagwise.errors import LagwiseError, NoServerError
from lagwise.servers.passwords import PREFECT_LOGIN
from lagwise.servers.supervisor import supervised
from lagwise.store import services
from lagwise.store.workspace import Workspace

FIRST_PAUSE_SECONDS = 1.0
PREFECT_SERVER = "lagwise.servers.prefect_server"
CONSOLE_LEVEL = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"
SETTLE_SECONDS = 0.3
"""For the last events to pass from the server's broker to the services that store them."""
_ROOM_TO_START = 2_000_000
_LOGIN = "PREFECT_API_AUTH_STRING"


@contextmanager
def orchestrated(*, meanwhile: Callable[[], object] | None = None) -> Iterator[None]:
    """Flows called within report to PREFECT_API_URL, or `lagwise up`, or a server of their own.

    Args:
        meanwhile: Runs while that server starts: the place for slow imports.

    `lagwise.flows.training.train` has an example.
    """
    services.set_defaults()
    # The dashboard gets every log line; the terminal gets the command's own output.
    os.environ.setdefault(CONSOLE_LEVEL, "CRITICAL")
    check_proxies()
    make_workspace()
    with ExitStack() as stack:
        url, ready = os.environ.get("PREFECT_API_URL"), None
        settings = {}
        if url:
            _await_server(url)
        else:
            up = services.running_servers().get("prefect")
            settings = {"PREFECT_HOME": str(services.prefect_home())}
            reach_directly(host_of(up or ""))
            if up and services.answers(f"{up}/api/health"):
                url = f"{up}/api"
            else:
                # Every user of this machine, and every page in a browser, can reach its port.
                settings[_LOGIN] = f"lagwise:{secrets.token_hex(24)}"
                url, ready = stack.enter_context(own_server(settings[_LOGIN]))
                # This server has no dashboard, so links lead to that of `lagwise up`.
                settings["PREFECT_UI_URL"] = services.prefect_dashboard()
        url, login = services.find_login(url, _LOGIN)
        if login:
            settings.setdefault(_LOGIN, login)
        stack.enter_context(environment({**settings, "PREFECT_API_URL": url}))
        stack.enter_context(_client(url))
        if meanwhile:
            meanwhile()
        if ready:
            ready()
        yield


def make_workspace() -> None:
    root = Workspace.current().root
    try:
        services.prefect_home().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LagwiseError(
            f"Cannot make the workspace {root}: {error.strerror}. Set LAGWISE_HOME to a folder "
            "that you can write to."
        ) from None


def _await_server(url: str) -> None:
    for pause in (0, 1, 2, 4):
        time.sleep(pause * FIRST_PAUSE_SECONDS)
        if services.answers(f"{url.rstrip('/')}/health", seconds=10):
            return
    raise NoServerError(
        f"The Prefect server at {redact(url)} does not answer. Start it, or unset "
        "PREFECT_API_URL to run without one."
    )


@contextmanager
def own_server(password: str | None = None) -> Iterator[tuple[str, Callable[[], None]]]:
    """The server's URL, and a function that waits until it serves."""
    home = services.prefect_home()
    log, command = home / "embedded.log", [sys.executable, "-P", "-m", PREFECT_SERVER]
    own = {
        name: value
        for name, value in os.environ.items()
        if name in services.DEFAULTS or not name.startswith("PREFECT_")
    }
    own |= {"PREFECT_HOME": str(home)} | ({PREFECT_LOGIN: password} if password else {})

    def failure() -> NoServerError:
        if shutil.disk_usage(home).free < _ROOM_TO_START:  # The log could not be written either.
            return NoServerError(
                f"No room on the disk for Prefect's database in {home}. "
                "Free some space and run the command again."
            )
        return NoServerError(f"The embedded Prefect server did not start. {log} says why.")

    def ready() -> None:
        try:
            httpx.get(f"{url}/health", timeout=None, trust_env=False)
        except httpx.TransportError:
            raise failure() from None

    # Prefect would read a .env or prefect.toml in the working directory.
    with (
        log.open("w") as errors,
        supervised(command, env=own, cwd=home, stdout=subprocess.PIPE, stderr=errors) as server,
    ):
        if not (port := server.stdout and server.stdout.readline().decode().strip()):
            raise failure()
        try:
            yield (url := f"http://127.0.0.1:{port}/api"), ready
        finally:
            time.sleep(SETTLE_SECONDS)


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _client(url: str) -> Iterator[None]:
    """Point Prefect at `url`, even if it was imported earlier, and send everything at the end."""
    from prefect import context
    from prefect.events.worker import EventsWorker
    from prefect.exceptions import PrefectHTTPStatusError
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    before = context.GLOBAL_SETTINGS_CONTEXT
    settings: dict[Any, str] = {PREFECT_API_URL: url}
    settings |= {PREFECT_API_AUTH_STRING: os.environ[_LOGIN]} if _LOGIN in os.environ else {}
    with temporary_settings(settings):
        # Prefect's own threads inherit no context, and would start a server of their own.
        context.GLOBAL_SETTINGS_CONTEXT = context.get_settings_context()
        try:
            yield
        except (httpx.TransportError, PrefectHTTPStatusError) as error:
            if isinstance(error, PrefectHTTPStatusError) and error.response.status_code == 401:
                raise NoServerError(
                    f"The Prefect server at {redact(url)} refused the login. Run the command in "
                    f"that server's workspace, or set {_LOGIN}=user:password."
                ) from None
            raise NoServerError(
                f"The Prefect server at {redact(url)} failed ({type(error).__name__}). What was "
                "stored is intact. Run the command again once the server works."
            ) from None
        finally:
            APILogWorker.drain_all(timeout=10)
            EventsWorker.drain_all(timeout=10)
            context.GLOBAL_SETTINGS_CONTEXT = before
