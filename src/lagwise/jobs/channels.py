"""Sending a message through Apprise, and the heartbeat.

An address may be a secret from end to end. So a channel goes by its number and scheme, and what
the libraries say of it is neither logged nor quoted.
"""

import hashlib
import logging
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from lagwise.config.addresses import HIDDEN, fill_in, redact
from lagwise.errors import InputError, LagwiseError

SECONDS = 20.0
"""For all channels together, which are called side by side."""
_LOGGERS = ("apprise", "httpx", "urllib3.connection", "urllib3.connectionpool")
_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    tone: Literal["info", "success", "warning", "failure"] = "info"


@dataclass(frozen=True)
class Channel:
    number: int
    key: str
    """Tells it from the others in the logbook. No password goes into it."""
    address: str = field(repr=False)

    def __str__(self) -> str:
        scheme = re.match(r"[a-z0-9]{2,20}://|\$\{\w+\}$", self.address)
        return f"Channel {self.number} of operations.notify{f' ({scheme[0]})' if scheme else ''}"

    def send(self, message: Message) -> None:
        import apprise

        # Without a deadline of its own, Apprise stays in this thread, which can be left behind.
        sender = apprise.Apprise(asset=apprise.AppriseAsset(service_timeout=0, async_mode=False))
        if not sender.add(_filled(self.address, str(self))):
            raise InputError(
                f"{self} is no address that Apprise can use. Write it like "
                "mailtos://user:password@example.com, slack://A/B/C or, for a webhook of your "
                "own, jsons://example.com/path."
            )
        room = min(each.body_maxlen for each in sender) - len(message.title) - 2
        body = message.body if len(message.body) <= room else f"{message.body[: room - 1]}…"
        # Declared as text, it is escaped for a service that takes HTML or Markdown.
        if not sender.notify(body, message.title, message.tone, body_format="text"):
            raise LagwiseError(f"{self} {_complaint(' '.join(_heard.get() or ()))}.")


def channels(addresses: Sequence[str]) -> list[Channel]:
    found: list[Channel] = []
    alike: Counter[str] = Counter()
    for number, address in enumerate(map(str.strip, addresses), 1):
        alike[public := redact(address)] += 1
        key = hashlib.sha256(f"{public} {alike[public]}".encode()).hexdigest()[:10]
        found.append(Channel(number, key, address))
    return found


def beat(address: str) -> None:
    """Call the heartbeat address."""
    import httpx

    from lagwise.config.proxies import http_client

    url = _filled(address, what := "operations.heartbeat")
    try:
        if not re.match(r"(?i)https?://[^/]", url):
            raise httpx.InvalidURL("")
        with (
            http_client(url, timeout=SECONDS, follow_redirects=True) as client,
            client.stream("GET", url) as response,
        ):
            if not response.is_success:
                raise LagwiseError(f"{what} answered with the status {response.status_code}.")
    except httpx.InvalidURL:
        raise InputError(f"{what} is no web address. Write it like https://host/path.") from None
    except httpx.HTTPError:
        raise LagwiseError(f"{what} cannot be reached.") from None


def call_all(calls: Mapping[str, Callable[[], None]]) -> dict[str, LagwiseError]:
    """Make the calls side by side, and give the error of each that failed or took too long."""
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_overhear)
    outcomes: dict[str, LagwiseError | None] = {}

    def run(name: str) -> None:
        _heard.set([])
        try:
            calls[name]()
            outcomes[name] = None
        except LagwiseError as error:
            outcomes[name] = error
        except Exception as error:
            outcomes[name] = LagwiseError(f"{name} failed ({type(error).__name__}).")

    threads = [threading.Thread(target=run, args=(name,), daemon=True) for name in calls]
    deadline = time.monotonic() + SECONDS
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    late = {name: LagwiseError(f"{name} did not answer within {SECONDS:g} s.") for name in calls}
    return {name: error for name, error in (late | outcomes).items() if error}


def _overhear(record: logging.LogRecord) -> bool:
    """Keep what is logged within `call_all` from every handler."""
    if (heard := _heard.get()) is not None and record.levelno >= logging.WARNING:
        heard.append(record.getMessage())
    return heard is None


def _complaint(heard: str) -> str:
    if status := re.search(r"error=(\d{3})\b", heard):
        return f"answered with the status {status[1]}"
    if re.search(r"(?i)connection error", heard):
        return "cannot be reached, or refused the login"
    return "did not take the message"


def _filled(address: str, what: str) -> str:
    if address == HIDDEN:
        raise InputError(
            f"{what} may hold a secret, so the project did not keep it. Name the config file, or "
            "write the whole address as ${VARIABLE}."
        )
    try:
        return fill_in(address).strip()
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
