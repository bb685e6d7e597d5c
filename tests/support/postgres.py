"""A real PostgreSQL server on loopback, with a password, in a folder of its own."""

import importlib.util
import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from support.needs import require
from support.ports import free_port

USER = "lagwise"


def find_binaries():
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return found[-1].resolve().parent if found else None


class Postgres:
    def __init__(self, binaries, folder):
        self.binaries, self.folder = binaries, folder
        self.port, self.password = free_port(), secrets.token_hex(12)
        # PostgreSQL refuses to run as root.
        self.owner = "nobody" if os.geteuid() == 0 else None
        if self.owner:
            shutil.chown(folder, self.owner)
        (folder / "password").write_text(self.password)
        (folder / "password").chmod(0o644)
        login = ["-U", USER, "--pwfile=password", "--auth=scram-sha-256"]
        self._run("initdb", "-D", "data", *login, "--encoding=UTF8", "--no-locale", "--no-sync")

    def _run(self, program, *arguments):
        command = [self.binaries / program, *arguments]
        done = subprocess.run(
            command, cwd=self.folder, user=self.owner, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -F"
        self._run("pg_ctl", "start", "-D", "data", "-l", "log", "-w", "-o", options)

    def stop(self):
        """Stop at once, as in a crash."""
        if (self.folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "-D", "data", "-w", "-m", "immediate")

    def execute(self, statement, database="postgres"):
        """Run one statement; its rows, if it has any."""
        import psycopg2

        login = {"host": "127.0.0.1", "port": self.port, "user": USER, "password": self.password}
        with closing(psycopg2.connect(dbname=database, **login)) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def url(self, database, driver="psycopg2"):
        """The SQLAlchemy URL of `database`, which is created if need be."""
        if (database,) not in self.execute("SELECT datname FROM pg_database"):
            self.execute(f'CREATE DATABASE "{database}"')
        return f"postgresql+{driver}://{USER}:{self.password}@127.0.0.1:{self.port}/{database}"


@contextmanager
def postgres_server():
    binaries = require(find_binaries(), "PostgreSQL is not installed (apt install postgresql)")
    require(importlib.util.find_spec("psycopg2"), "the `postgres` extra is not installed")
    # Not under pytest's folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="lagwise-postgres-") as folder:
        server = Postgres(binaries, Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop()


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server
