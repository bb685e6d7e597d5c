"""The workspace's password, and the settings that make Prefect and MLflow ask for it.

Compose starts each server as `python -m lagwise.servers.passwords prefect|mlflow ARGUMENT...`.
"""

import os
import re
import secrets
import sys
from pathlib import Path

from filelock import FileLock

from lagwise.atomic import write_file
from lagwise.errors import InputError
from lagwise.store import services

PREFECT_LOGIN = "PREFECT_SERVER_API_AUTH_STRING"
_MLFLOW_CONFIG = """\
[mlflow]
database_uri = {database}
default_permission = NO_PERMISSIONS
# Otherwise it hashes the password anew for each request.
auth_cache_ttl_seconds = 3600
"""


def password_file() -> Path:
    return services.secrets_folder() / "password"


def password() -> str:
    """Read the workspace's password, or make it if its file is missing or empty."""
    file = password_file()
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(file.with_suffix(".lock"), mode=0o600):
            if not (file.exists() and file.read_bytes().strip()):
                write_file(file, f"{secrets.token_hex(24)}\n", mode=0o600)
        file.parent.chmod(0o700)  # Both may be the user's own, or come from a backup.
        file.chmod(0o600)
        found = file.read_bytes().strip()
    except OSError as error:
        raise InputError(
            f"Cannot use {file}: {error.strerror}. Make it and its folder yours, or delete it to "
            "get a new password."
        ) from None
    # MLflow takes no shorter one, and Prefect only ASCII.
    if not re.fullmatch(rb"[ -~]{12,}", found):
        raise InputError(
            f"{file} must hold one line of 12 or more ASCII characters. Change it, or delete it "
            "to get a new password."
        )
    return found.decode()


def login(server: str) -> str:
    """The `user:password` to start "prefect" or "mlflow" with."""
    given = os.environ.get(PREFECT_LOGIN) if server == "prefect" else None
    return given or f"{services.USER}:{password()}"


def protect(server: str, login: str) -> dict[str, str]:
    """Prepare a server's own authentication, and return the environment that turns it on."""
    if server == "prefect":
        return {PREFECT_LOGIN: login}
    # MLflow takes a password only for an account that it lacks, so it starts without any.
    config, accounts = (services.secrets_folder() / f"mlflow.{kind}" for kind in ("ini", "db"))
    write_file(accounts, b"", mode=0o600)
    database = services.sqlite_url(accounts).replace("%", "%%")
    write_file(config, _MLFLOW_CONFIG.format(database=database), mode=0o600)
    user, _, secret = login.partition(":")
    return {
        "MLFLOW_AUTH_CONFIG_PATH": str(config),
        "MLFLOW_AUTH_ADMIN_USERNAME": user,
        "MLFLOW_AUTH_ADMIN_PASSWORD": secret,
        "MLFLOW_FLASK_SERVER_SECRET_KEY": secrets.token_hex(24),
    }


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    try:
        os.environ.update(protect(name, login(name)))
    except InputError as error:
        sys.exit(str(error))
    os.execv(sys.executable, [sys.executable, "-P", "-m", name, *arguments])
