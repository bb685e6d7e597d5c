"""Telling each channel, and Prefect, what it has not yet heard."""

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError
from lagwise.jobs import channels as out
from lagwise.jobs.messages import message_for, trial_message
from lagwise.jobs.troubles import ENDED, KINDS, OF_THE_MONITOR
from lagwise.store.locks import turn
from lagwise.store.logbook import Logbook, LogbookStore, Trouble

Emit = Callable[[str, str, str, Mapping[str, Any]], None]
"""Takes an event's name, the project, the series and the payload."""
PREFECT, HEARTBEAT = "prefect", "operations.heartbeat"
KEPT = {True: dt.timedelta(hours=1), False: dt.timedelta(days=14)}
"""How long a trouble stays after its end, if every channel has heard of that, and if not."""
MOST_ENDED = 5000


def emit_news(book: Logbook, project: str, emit: Emit) -> None:
    for one in book.troubles:
        if PREFECT in one.told:
            continue
        payload = {"kind": one.kind, "job": one.job, "marks": one.marks, "reason": one.text}
        if one.ended or one.kind not in OF_THE_MONITOR:  # It emits those itself, with its scores.
            emit(ENDED if one.ended else KINDS[one.kind].event, project, one.series, payload)
        one.told.append(PREFECT)


def tidy(book: Logbook, config: Config, now: dt.datetime) -> None:
    """Forget what is over and told."""
    keys = {channel.key for channel in out.channels(config.operations.notify)}
    ended = [one for one in book.troubles if one.ended]
    for one in ended:
        one.settled = one.settled or keys <= set(one.told)
    recent = [one for one in ended if one.ended and now - one.ended < KEPT[one.settled]]
    book.troubles = [*recent[-MOST_ENDED:], *(one for one in book.troubles if not one.ended)]
    book.broken = book.broken if keys else []
    book.heartbeat = book.heartbeat if config.operations.heartbeat else None


def has_news(book: Logbook, config: Config) -> bool:
    return any(_news(book, channel) for channel in out.channels(config.operations.notify))


def tell(
    config: Config, *, beat: bool = False, unsaved: Logbook | None = None
) -> list[LagwiseError]:
    """Send each channel one message with its news, and give what went wrong.

    `unsaved` stands in for a logbook that could not be written, as on a full disk.
    """
    store, operations = LogbookStore(config.name), config.operations
    with ExitStack() as stack:
        if not unsaved:  # Or two runs that end together would both tell the same.
            lock = store.path.with_name("telling.lock")
            stack.enter_context(turn(lock, "another run's messages", seconds=2 * out.SECONDS))
        book = unsaved or store.read()
        news = {one: new for one in out.channels(operations.notify) if (new := _news(book, one))}
        calls = {
            str(channel): partial(channel.send, message_for(config.name, new, book.timezone))
            for channel, new in news.items()
        }
        if beat and operations.heartbeat:
            calls[HEARTBEAT] = partial(out.beat, operations.heartbeat)
        errors = out.call_all(calls)
        with suppress(LagwiseError, OSError), store.edit() as book:
            for channel, new in news.items():
                heard = set() if str(channel) in errors else set(map(_state, new))
                for one in book.troubles:
                    one.told += [channel.key] * (_state(one) in heard)
            _note(book, errors, beat=HEARTBEAT in calls)
            tidy(book, config, dt.datetime.now(dt.UTC))
    return list(errors.values())


def try_out(config: Config) -> dict[str, LagwiseError | None]:
    """Send every channel a test message, and call the heartbeat. Each is given with its error."""
    operations, message = config.operations, trial_message(config.name)
    calls = {str(one): partial(one.send, message) for one in out.channels(operations.notify)}
    if operations.heartbeat:
        calls[HEARTBEAT] = partial(out.beat, operations.heartbeat)
    else:
        need_channel(config)
    errors, store = out.call_all(calls), LogbookStore(config.name)
    if not errors and store.path.exists():
        with store.edit() as book:
            _note(book, errors, beat=True)
    return {name: errors.get(name) for name in calls}


def need_channel(config: Config) -> None:
    if not config.operations.notify:
        raise InputError(
            "No channel is set. Add `notify: ADDRESS` under `operations:` in the config, with an "
            "address such as mailtos://user:password@example.com or slack://A/B/C."
        )


def _note(book: Logbook, errors: Mapping[str, LagwiseError], *, beat: bool) -> None:
    book.broken = [str(error) for name, error in errors.items() if name != HEARTBEAT]
    if beat:
        book.heartbeat = str(errors.get(HEARTBEAT, "")) or None


def _news(book: Logbook, channel: out.Channel) -> list[Trouble]:
    return [one for one in book.troubles if not one.settled and channel.key not in one.told]


def _state(one: Trouble) -> tuple[object, ...]:
    return one.kind, one.job, one.series, one.since, one.ended, *one.marks
