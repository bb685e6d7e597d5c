"""The workspace's Prefect server: `python -m lagwise.servers.prefect_server [HOST PORT]`.

With an address it is the whole server of `lagwise up`. Without one it serves one command, and
prints its port at once: a request waits there until it serves.
"""

import asyncio
import gc
import os
import socket
import sqlite3
import sys
from contextlib import closing
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import uvicorn
from filelock import FileLock
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)
FOR_ONE_COMMAND = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}


async def retry_while_busy(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """ASGI middleware that repeats the requests which are dropped because SQLite is busy.

    A transaction that reads and then writes fails at once if another has written meanwhile,
    whatever the timeout. The server rolls it back and answers 503. Prefect's client tries again,
    but its dashboard does not.
    """
    heard, again, busy = list[Message](), list[Message](), False

    async def replay() -> Message:
        if again:
            return again.pop(0)
        heard.append(await receive())
        return heard[-1]

    async def forward(message: Message) -> None:
        nonlocal busy
        if not (busy := busy or message.get("status") == 503):
            await send(message)

    for pause in PAUSES if scope["type"] == "http" else ():
        again, busy = heard.copy(), False
        try:
            await app(dict(scope), replay, forward)
        except Exception:  # Starlette raises the error after it has answered.
            if not busy:
                raise
        if not busy:
            return
        await asyncio.sleep(pause)
    again = heard.copy()
    await app(scope, replay if heard else receive, send)


def migrate(home: Path) -> None:
    """Bring `prefect.db` up to date, in turns. A new one appears whole or not at all."""
    database, stamp = home / "prefect.db", home / "migrated"
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(home / "migrate.lock"):
        if not database.exists():
            for leftover in (*home.glob("new.db*"), *home.glob("prefect.db-*")):
                leftover.unlink()
            asyncio.run(_upgrade(home / "new.db"))
            (home / "new.db").replace(database)
        elif stamp.exists() and stamp.read_text() == version("prefect"):
            return
        else:
            asyncio.run(_upgrade(database))
        stamp.write_text(version("prefect"))


async def _upgrade(database: Path) -> None:
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config

    with temporary_database_config(AioSqliteConfiguration(_url(database))):
        interface = provide_database_interface()
        await interface.create_db()
        await (await interface.engine()).dispose()
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _url(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite+aiosqlite", database=database.as_posix()).render_as_string()


def application(*, ephemeral: bool) -> ASGIApp:
    """Prefect's, once the database is migrated."""
    gc.set_threshold(100_000, 20, 100)  # Or a fifth of the imports' time goes to the collector.
    home = Path(os.environ["PREFECT_HOME"])
    os.environ.setdefault("PREFECT_SERVER_DATABASE_CONNECTION_URL", _url(home / "prefect.db"))
    os.environ.setdefault("PREFECT_SERVER_DATABASE_TIMEOUT", "60")
    migrate(home)
    from prefect.server.api.server import create_app

    return partial(retry_while_busy, create_app(ephemeral=ephemeral, final=True))


def serve(host: str = "", port: str = "0") -> None:
    listeners, options = None, dict[str, Any](host=host, port=int(port), log_level="warning")
    if not host:
        listeners = [socket.create_server(("127.0.0.1", 0))]
        print(listeners[0].getsockname()[1], flush=True)
        os.environ.update(FOR_ONE_COMMAND)
        options = {"log_level": "error", "lifespan": "on", "timeout_graceful_shutdown": 2}
    app = application(ephemeral=not host)
    uvicorn.Server(uvicorn.Config(app, interface="asgi3", **options)).run(listeners)


if __name__ == "__main__":
    serve(*sys.argv[1:])
