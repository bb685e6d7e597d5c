"""A Prefect server for one command: `python -m lagwise.runtime.embedded`.

It prints its port at once, and `ready` when it serves. It stops when its standard input closes,
so it never outlives the command, even one that is killed.
"""

import asyncio
import os
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock

from lagwise.runtime.imports import quick_imports
from lagwise.store.services import sqlite_url

SETTINGS = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}
SETTLE_SECONDS = 0.3
"""For the last events to pass from the server's broker to the services that store them."""
STOP_SECONDS = 20


def migrate(home: Path) -> None:
    """Bring `prefect.db` up to date, in turns. A new one appears whole or not at all."""
    database, stamp = home / "prefect.db", home / "migrated"
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(home / "migrate.lock"):
        if database.exists() and stamp.exists() and stamp.read_text() == version("prefect"):
            return
        if database.exists():
            _upgrade(database)
        else:
            for leftover in (*home.glob("new.db*"), *home.glob("prefect.db-*")):
                leftover.unlink()
            _upgrade(home / "new.db")
            (home / "new.db").replace(database)
        stamp.write_text(version("prefect"))


def _upgrade(database: Path) -> None:
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config

    async def upgrade() -> None:
        interface = provide_database_interface()
        await interface.create_db()
        await (await interface.engine()).dispose()

    with temporary_database_config(AioSqliteConfiguration(database_url(database))):
        asyncio.run(upgrade())
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def database_url(database: Path) -> str:
    return sqlite_url(database, driver="sqlite+aiosqlite")


def main() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    serving, stop = threading.Event(), threading.Event()
    threading.Thread(target=_watch_input, args=(serving, stop), daemon=True).start()

    home = Path(os.environ["PREFECT_HOME"])
    os.environ.update(SETTINGS)
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = database_url(home / "prefect.db")
    with quick_imports("prefect"):
        migrate(home)
        from prefect.server.api.server import create_app

        from lagwise.runtime.retrying import RetryWhileBusy

        app = RetryWhileBusy(create_app(ephemeral=True, final=True))
    asyncio.run(_serve(app, listener, serving, stop))
    os._exit(0)  # Everything is stored, and taking the interpreter down would cost a second.


def _watch_input(serving: threading.Event, stop: threading.Event) -> None:
    sys.stdin.read()
    if serving.is_set():
        time.sleep(SETTLE_SECONDS)
        stop.set()
        time.sleep(STOP_SECONDS)
    os._exit(0)


async def _serve(
    app: Any, listener: socket.socket, serving: threading.Event, stop: threading.Event
) -> None:
    import uvicorn

    server = uvicorn.Server(
        uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    )
    running = asyncio.create_task(server.serve([listener]))
    while not running.done():
        await asyncio.sleep(0.05)
        server.should_exit = stop.is_set()
        if server.started and not serving.is_set():
            serving.set()
            print("ready", flush=True)
    await running


if __name__ == "__main__":
    main()
