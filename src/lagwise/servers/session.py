"""Giving a command its Prefect server. Enter `orchestrated` before Prefect is imported."""

import os
import secrets
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import httpx
import tenacity

from lagwise.config.addresses import redact
from lagwise.config.proxies import check_proxies, host_of, reach_directly
from lagwise.errors import LagwiseError, NoServerError
from lagwise.servers.passwords import PREFECT_LOGIN
from lagwise.store import services
from lagwise.store.workspace import Workspace

FIRST_PAUSE_SECONDS = 1.0
CONSOLE_LEVEL = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"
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
    patient = tenacity.Retrying(
        retry=tenacity.retry_if_not_result(bool),
        wait=tenacity.wait_exponential(FIRST_PAUSE_SECONDS),
        stop=tenacity.stop_after_attempt(4),
        retry_error_callback=lambda state: False,
    )
    if patient(services.answers, f"{url.rstrip('/')}/health", seconds=10):
        return
    raise NoServerError(
        f"The Prefect server at {redact(url)} does not answer. Start it, or unset "
        "PREFECT_API_URL to run without one."
    )


@contextmanager
def own_server(password: str | None = None) -> Iterator[tuple[str, Callable[[], None]]]:
    """The server's URL, and a function that waits until it serves."""
    log = services.prefect_home() / "embedded.log"
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    quiet = {key: value for key, value in os.environ.items() if key in services.DEFAULTS}
    own = {"PREFECT_HOME": str(services.prefect_home())}
    own |= {PREFECT_LOGIN: password} if password else {}
    with log.open("w") as errors:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "lagwise.servers.prefect_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            cwd=services.prefect_home(),  # Prefect would read a .env or prefect.toml here.
            env={**inherited, **quiet, **own},
            start_new_session=True,  # It must outlast a Ctrl-C, to record it.
        )

    def line() -> str:
        text = server.stdout.readline().strip() if server.stdout else ""
        if not text and shutil.disk_usage(log.parent).free < _ROOM_TO_START:
            # The log could not be written either.
            raise NoServerError(
                f"No room on the disk for Prefect's database in {log.parent}. "
                "Free some space and run the command again."
            )
        if not text:
            raise NoServerError(f"The embedded Prefect server did not start. {log} says why.")
        return text

    def ready() -> None:
        while line() != "ready":
            pass

    with server:  # Leaving closes its input, and waits for it.
        yield f"http://127.0.0.1:{line()}/api", ready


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
