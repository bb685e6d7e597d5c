"""Notifying the channels of incidents through Apprise, and calling the heartbeat.

An address may be a secret from end to end. So a channel goes by its number and scheme, and what
the libraries say of it is neither logged nor quoted.
"""

import datetime as dt
import hashlib
import logging
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from textwrap import shorten
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from lagwise.config.addresses import HIDDEN, fill_in, redact
from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError, describe
from lagwise.outages import OutageError, within
from lagwise.store.alerts import KINDS, AlertState, AlertStore, Incident

SECONDS = 20.0
"""For all channels together, which are called side by side."""
HEARTBEAT = "operations.heartbeat"
SPELLED_OUT, NAMED, LETTERS = 3, 10, 500
_LOGGERS = ("apprise", "httpx", "urllib3.connection", "urllib3.connectionpool")
_captured: ContextVar[list[str] | None] = ContextVar("captured", default=None)
log = logging.getLogger(__name__)


class Message(NamedTuple):
    title: str
    body: str
    tone: Literal["info", "success", "warning", "failure"] = "info"


@dataclass(frozen=True)
class Channel:
    name: str
    """What messages call it."""
    key: str
    """Identifies it in the alert state. No password goes into it."""
    address: str = field(repr=False)

    def send(self, message: Message) -> None:
        import apprise

        # Without a deadline of its own, Apprise stays in this thread, which can be left behind.
        sender = apprise.Apprise(asset=apprise.AppriseAsset(service_timeout=0, async_mode=False))
        if not sender.add(address := _filled(self.address, self.name)):
            raise InputError(
                f"{self.name} is no address that Apprise can use. Write it like "
                "mailtos://user:password@example.com, slack://A/B/C or, for a webhook of your "
                "own, jsons://example.com/path."
            )
        for service in sender:
            if "overflow=" not in address.lower():
                service.overflow_mode = apprise.OverflowMode.TRUNCATE
        # Declared as text, it is escaped for a service that takes HTML or Markdown.
        if sender.notify(message.body, message.title, message.tone, body_format="text"):
            return
        logged = " ".join(_captured.get() or ())
        if status := re.search(r"error=(\d{3})\b", logged):
            raise LagwiseError(f"{self.name} answered with the status {status[1]}.")
        if "connection error" in logged.lower():
            raise LagwiseError(f"{self.name} cannot be reached, or refused the login.")
        raise LagwiseError(f"{self.name} did not take the message.")


def channels(config: Config) -> list[Channel]:
    """The channels of `operations.notify`."""
    found: list[Channel] = []
    alike: Counter[str] = Counter()
    for number, address in enumerate(map(str.strip, config.operations.notify), 1):
        alike[public := redact(address)] += 1
        key = hashlib.sha256(f"{public} {alike[public]}".encode()).hexdigest()[:10]
        scheme = re.match(r"[a-z0-9]{2,20}://|\$\{\w+\}$", address)
        name = f"Channel {number} of operations.notify{f' ({scheme[0]})' if scheme else ''}"
        found.append(Channel(name, key, address))
    return found


def send_news(config: Config, beat: bool, unsaved: AlertState | None) -> bool:
    """Send each channel one message with the incidents that it has not heard of.

    With `beat`, the heartbeat is called too. `unsaved` stands in for a state that could not be
    written. What fails is logged. Returns whether all arrived, and is on record as told.
    """
    try:
        # The lock is held throughout, or two runs that end together would both send the same.
        with nullcontext(unsaved) if unsaved else AlertStore(config).edit() as state:
            news = {one: new for one in channels(config) if (new := state.news(one.key))}
            messages = {one: message_for(config.title, news[one], state.timezone) for one in news}
            errors = _send(messages, config.operations.heartbeat if beat else None)
            for channel, new in news.items():
                for one in () if errors[channel.name] else new:
                    one.told.append(channel.key)
            state.broken = [str(error) for one in news if (error := errors[one.name])]
            if beat:
                state.heartbeat = str(errors[HEARTBEAT] or "") or None
            state.prune([one.key for one in channels(config)], dt.datetime.now(dt.UTC))
    except Exception as failure:
        errors = {"": LagwiseError(f"Notifying failed. {describe(failure)}")}
    for error in filter(None, errors.values()):
        log.warning("%s", error)
    return not (unsaved or any(errors.values()))


def send_test(config: Config) -> dict[str, LagwiseError | None]:
    """Send every channel a test message, and call the heartbeat. Returns each one's error."""
    if not (config.operations.notify or config.operations.heartbeat):
        raise InputError(
            "No channel is set. Add `notify: ADDRESS` under `operations:` in the config, with an "
            "address such as mailtos://user:password@example.com or slack://A/B/C."
        )
    message = Message(
        _plain(f"Lagwise {config.name}: test"),
        "This channel works. It will be told of fallbacks, warnings, drift, stale data, failed "
        "jobs and missing forecasts.",
    )
    outcomes = _send(dict.fromkeys(channels(config), message), config.operations.heartbeat)
    for own in () if any(outcomes.values()) else config.each_product():
        if (store := AlertStore(own)).path.exists():
            with store.edit() as state:
                state.broken, state.heartbeat = [], None
    return outcomes


def message_for(project: str, incidents: Sequence[Incident], zone: str) -> Message:
    """One short message for any number of incidents: the gravest first, and last what has ended."""
    groups: dict[str, list[Incident]] = {}
    for one in sorted(incidents, key=lambda one: (bool(one.ended), [*KINDS].index(one.kind))):
        groups.setdefault(f"resolved: {one.title}" if one.ended else one.title, []).append(one)
    heads, blocks = [], []
    for title, group in groups.items():
        count = len({one.series for one in group})
        heads.append(f"{title} ({count:,} series)" if count > 1 else title)
        blocks.append("\n".join([heads[-1].capitalize(), *_lines(group, ZoneInfo(zone))]))
    lasting = {one.kind for one in incidents if not one.ended}
    return Message(
        _plain(f"Lagwise {project}: {', '.join(heads)}"),
        "\n\n".join(blocks),
        "failure" if lasting & {"missing", "failed"} else "warning" if lasting else "success",
    )


def _lines(group: Sequence[Incident], zone: dt.tzinfo) -> Iterator[str]:
    for one in group[:SPELLED_OUT]:
        times = [f"{t.astimezone(zone):%Y-%m-%d %H:%M}" for t in (one.since, one.ended) if t]
        when = f"from {' to '.join(times)}" if one.ended else f"since {times[0]}"
        text = shorten(one.text.removeprefix(f"{one.series}: "), LETTERS, placeholder=" …")
        yield _plain(f"- {one.series}{', ' if one.series else ''}{when}: {text}")
    if rest := [one.series or "the whole job" for one in group[SPELLED_OUT:]]:
        more = f" and {len(rest) - NAMED:,} more" if len(rest) > NAMED else ""
        yield _plain(f"- Also {', '.join(rest[:NAMED])}{more}.")
    if not group[0].ended:
        yield group[0].advice


def _plain(text: str) -> str:
    """Put `text` on one line, with a space of no width in what a chat would take for a mention."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)
    return re.sub(r"(?<!\w)@(?=\S)|<(?=[!@#]|\w+:)", "\\g<0>\u200b", line)


def _send(
    messages: Mapping[Channel, Message], heartbeat: str | None
) -> dict[str, LagwiseError | None]:
    """Make all calls side by side, for `SECONDS` at most. Returns each one's error, by name."""
    calls = {one.name: partial(one.send, message) for one, message in messages.items()}
    calls |= {HEARTBEAT: partial(_beat, heartbeat)} if heartbeat else {}
    outcomes: dict[str, LagwiseError | None] = dict.fromkeys(calls)
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_capture)

    def run(name: str, call: Callable[[], None]) -> None:
        _captured.set([])
        try:
            within(SECONDS, call, name)
        except LagwiseError as error:
            outcomes[name] = error
        except Exception as error:
            outcomes[name] = LagwiseError(f"{name} failed ({type(error).__name__}).")

    # An executor takes no work once the main thread has ended.
    threads = [threading.Thread(target=run, args=each, daemon=True) for each in calls.items()]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return outcomes


def _capture(record: logging.LogRecord) -> bool:
    """A log filter that keeps what is logged within `_send` from every handler."""
    if (captured := _captured.get()) is not None and record.levelno >= logging.WARNING:
        captured.append(record.getMessage())
    return captured is None


def _beat(address: str) -> None:
    from lagwise.ingest.sources.download import http_get

    try:
        response, body = http_get(_filled(address, HEARTBEAT), HEARTBEAT, SECONDS, 100)
    except OutageError:
        raise LagwiseError(f"{HEARTBEAT} cannot be reached.") from None
    if not response.is_success:
        raise LagwiseError(f"{HEARTBEAT} answered with the status {response.status_code}.")
    # Healthchecks answers 200 even to a call that it ignores.
    if ignored := re.match(rb"OK \((not found|rate limited)\)", body):
        raise LagwiseError(f"{HEARTBEAT} was ignored: {ignored[1].decode()}. Check its address.")


def _filled(address: str, what: str) -> str:
    """`address` with its variables filled in."""
    if address == HIDDEN:
        raise InputError(
            f"{what} may hold a secret, so the project did not keep it. Name the config file, or "
            "write the whole address as ${VARIABLE}."
        )
    try:
        return fill_in(address).strip()
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
