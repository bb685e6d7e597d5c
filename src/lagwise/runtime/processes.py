"""Starting, watching and stopping the processes of `lagwise up`."""

import errno
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import psutil

from lagwise.errors import InputError, LagwiseError
from lagwise.runtime import watchdog

START_SECONDS = 300
LOG_BYTES = 20_000_000
"""A log above this size is set aside when its service starts."""


class Service:
    """A command that runs until it is stopped, or until this process ends."""

    def __init__(
        self, name: str, command: Sequence[str], environment: Mapping[str, str], log: Path
    ) -> None:
        self.name, self.log = name, log
        log.parent.mkdir(parents=True, exist_ok=True)
        if log.exists() and log.stat().st_size > LOG_BYTES:
            log.replace(log.with_suffix(".old"))
        with log.open("ab") as output:
            # In its own session, Ctrl-C reaches it only in the order that `stop` is called.
            self.process = subprocess.Popen(
                [sys.executable, "-I", watchdog.__file__, *command],
                env={**os.environ, "PYTHONUNBUFFERED": "1", **environment},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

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
        assert self.process.stdin
        self.process.stdin.close()
        self.process.wait()

    def _failure(self, what: str) -> LagwiseError:
        lines = self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        return LagwiseError("\n  ".join([f"{self.name} {what}. {self.log} ends:", *lines[-6:]]))


def check_port(host: str, port: int, service: str, flag: str) -> None:
    """Refuse an address that `service` could not listen on."""
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            if sys.platform != "win32":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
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
