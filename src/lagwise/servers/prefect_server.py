"""The workspace's Prefect server: `python -m lagwise.servers.prefect_server [HOST PORT]`.

With an address it is the whole server of `lagwise up`. Without one it serves one command: it prints
its port at once, and `ready` when it serves. It then stops when its standard input closes, so it
never outlives the command, even one that is killed.
"""

import asyncio
import gc
import os
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

import uvicorn
from filelock import FileLock
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)


class RetryWhileBusy:
    """ASGI middleware that repeats the requests which are dropped because SQLite is busy.

    A transaction that reads and then writes fails at once if another has written meanwhile,
    whatever the timeout. The server rolls it back and answers 503. Prefect's client tries again,
    but its dashboard does not.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        heard: list[Message] = []
        for pause in (*PAUSES, None):
            if await self._answer(scope, heard, receive, send, last=pause is None):
                break
            await asyncio.sleep(pause or 0)
        return None

    async def _answer(
        self, scope: Scope, heard: list[Message], receive: Receive, send: Send, *, last: bool
    ) -> bool:
        """One try, which gets the messages that earlier ones `heard`. False if it was dropped."""
        again, busy = iter(heard.copy()), False

        async def replay() -> Message:
            with suppress(StopIteration):
                return next(again)
            heard.append(await receive())
            return heard[-1]

        async def forward(message: Message) -> None:
            nonlocal busy
            busy = busy or (message.get("status") == 503 and not last)
            if not busy:
                await send(message)

        try:
            await self.app(dict(scope), replay, forward)
        except Exception:  # Starlette raises the error after it has answered.
            if not busy:
                raise
        return not busy


FOR_ONE_COMMAND = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "",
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
    from sqlalchemy import URL

    return URL.create("sqlite+aiosqlite", database=database.as_posix()).render_as_string()


def application(*, ephemeral: bool) -> ASGIApp:
    """Prefect's, once the database is migrated."""
    gc.set_threshold(100_000, 20, 100)  # Or a fifth of the imports' time goes to the collector.
    home = Path(os.environ["PREFECT_HOME"])
    url = database_url(home / "prefect.db")
    os.environ.setdefault("PREFECT_SERVER_DATABASE_CONNECTION_URL", url)
    os.environ.setdefault("PREFECT_SERVER_DATABASE_TIMEOUT", "60")
    migrate(home)
    from prefect.server.api.server import create_app

    return RetryWhileBusy(create_app(ephemeral=ephemeral, final=True))


def serve_one_command() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    serving, stop = threading.Event(), threading.Event()
    threading.Thread(target=_watch_input, args=(serving, stop), daemon=True).start()
    os.environ.update(FOR_ONE_COMMAND)
    asyncio.run(_serve(application(ephemeral=True), listener, serving, stop))
    os._exit(0)  # Everything is stored, and taking the interpreter down would cost a second.


def _watch_input(serving: threading.Event, stop: threading.Event) -> None:
    sys.stdin.read()
    if serving.is_set():
        time.sleep(SETTLE_SECONDS)
        stop.set()
        time.sleep(STOP_SECONDS)
    os._exit(0)


async def _serve(
    app: ASGIApp, listener: socket.socket, serving: threading.Event, stop: threading.Event
) -> None:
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
    if not sys.argv[1:]:
        serve_one_command()
    host, port = sys.argv[1:]
    uvicorn.run(application(ephemeral=False), host=host, port=int(port), log_level="warning")
