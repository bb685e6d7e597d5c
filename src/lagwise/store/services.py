"""Where Prefect, MLflow and Optuna keep their state, and how their servers are reached.

Nothing here imports them: both Prefect and MLflow read their settings on import.
"""

import json
import os
import ssl
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

import httpx
import psutil

from lagwise.config.addresses import redact, with_driver
from lagwise.config.proxies import host_of, http_client, is_loopback, reach_directly
from lagwise.errors import InputError
from lagwise.logs import quiet
from lagwise.outages import NoAnswerError, within
from lagwise.store.workspace import Workspace

DEFAULT_SERVERS = {"prefect": "http://127.0.0.1:4200", "mlflow": "http://127.0.0.1:5000"}
USER = "admin"

DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # About 15 s of retries, where MLflow's own would go on for four minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_BACKOFF_JITTER": "0.2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SILENCE_API_URL_MISCONFIGURATION": "true",
}


def set_defaults() -> None:
    """Turn the libraries' analytics and chatter off, unless the user has turned them on."""
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)
    asked = os.environ["MLFLOW_DISABLE_TELEMETRY"].lower() in ("false", "0")
    if not asked and os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"].lower() in ("false", "0"):
        os.environ.setdefault("DO_NOT_TRACK", "true")
    # A company's proxy cannot reach this machine's loopback.
    named = (os.environ.get(name, "") for name in ("PREFECT_API_URL", "MLFLOW_TRACKING_URI"))
    reach_directly("localhost", "127.0.0.1", "::1", *filter(is_loopback, map(host_of, named)))


def prefect_home() -> Path:
    """The folder of `prefect.db`. As PREFECT_HOME, it also keeps the host's profiles out."""
    return Workspace.current().root / "prefect"


def mlflow_database() -> Path:
    return Workspace.current().root / "mlflow.db"


def mlflow_artifacts() -> Path:
    return Workspace.current().root / "mlartifacts"


def secrets_folder() -> Path:
    return Workspace.current().root / "secrets"


def tracking_uri() -> str:
    """MLflow's server or database. It may hold a password, so `redact` it for any message."""
    given = with_driver(os.environ.get("MLFLOW_TRACKING_URI", ""))
    uri, login = find_login(given, "MLFLOW_TRACKING_PASSWORD")
    if login:  # MLflow would send MLFLOW_TRACKING_PASSWORD to every server that this process calls.
        return uri.replace("://", f"://{quote(login, safe=':')}@", 1)
    return uri or sqlite_url(mlflow_database())


def optuna_storage(*, workspace: bool = True) -> str | None:
    """The URL of the searches' database; None if there is neither a server nor a `workspace`."""
    own = sqlite_url(Workspace.current().root / "optuna.db") if workspace else None
    return os.environ.get("LAGWISE_OPTUNA_STORAGE") or own


def sqlite_url(path: Path) -> str:
    # Only these two characters mean something in the path of an SQLAlchemy URL.
    return f"sqlite:///{path.as_posix().replace('%', '%25').replace('?', '%3F')}"


def running_servers() -> dict[str, str]:
    """The addresses that `lagwise up` has announced for this workspace, while it runs."""
    root = Workspace.current().root
    try:
        servers = json.loads((root / "servers.json").read_text("utf-8"))
        held = psutil.Process(servers["pid"]).open_files()
        if root / "up.lock" not in (Path(file.path) for file in held):
            return {}  # It was killed, and others may have its number and its ports.
        return {name: str(servers[name]).rstrip("/") for name in DEFAULT_SERVERS}
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        return {}


def find_login(url: str, variable: str) -> tuple[str, str | None]:
    """The URL to call, and its `user:password` if `url` names a server of this `lagwise up`.

    Any other server gets that of LAGWISE_PASSWORD_FILE, unless the library's `variable` is set.
    """
    if not url.startswith("http") or "@" in url:
        return url, None
    # Without a login the server refuses, which a forecast survives like any outage.
    with suppress(OSError, ValueError):
        if running_servers():
            logins, parts = (secrets_folder() / "logins.json").read_bytes(), urlsplit(url)
            # Called by its address: another user could listen where `localhost` leads first.
            if own := json.loads(logins).get(f"{parts.scheme}://{parts.netloc}".lower()):
                reach_directly(host_of(own["address"]))
                return own["address"] + parts.path, own["login"]
        if (file := os.environ.get("LAGWISE_PASSWORD_FILE")) and not os.environ.get(variable):
            return url, f"{USER}:{Path(file).read_text('ascii').strip()}"
    return url, None


def answers(url: str, *, seconds: float = 3) -> bool:
    """Whether a server is there, even one that wants a password."""

    def ask() -> int:
        with (
            quiet("httpx"),  # It logs the URL, password and all.
            http_client(url, timeout=seconds) as client,
            client.stream("GET", url) as response,
        ):
            return response.status_code

    try:
        return within(2 * seconds, ask, "The server") < 500
    except InputError:
        return True  # The client may know the proxy that httpx cannot use.
    except httpx.ConnectError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        return cause is not None  # The client has its own settings for trust.
    except (httpx.HTTPError, httpx.InvalidURL, NoAnswerError):
        return False


def mlflow_dashboard() -> str:
    """Where a browser finds MLflow, now or after `lagwise up`."""
    uri = tracking_uri()
    server = uri if uri.startswith(("http://", "https://")) else None
    return _dashboard("mlflow", os.environ.get("LAGWISE_MLFLOW_UI_URL") or server)


def prefect_dashboard() -> str:
    """Where a browser finds Prefect, now or after `lagwise up`."""
    api = os.environ.get("PREFECT_API_URL", "").rstrip("/").removesuffix("/api")
    return _dashboard("prefect", os.environ.get("PREFECT_UI_URL") or api)


def _dashboard(name: str, given: str | None) -> str:
    if given and "://" in given:
        scheme, rest = redact(given).split("://", 1)
        return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}".rstrip("/")
    return (running_servers() or DEFAULT_SERVERS)[name]
