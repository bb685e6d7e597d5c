"""One short message for any number of troubles."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from textwrap import shorten
from zoneinfo import ZoneInfo

from lagwise.jobs.channels import Message
from lagwise.jobs.troubles import KINDS, advice_for, title_of
from lagwise.store.logbook import Trouble

SPELLED_OUT, NAMED, LETTERS = 3, 10, 500


def message_for(project: str, troubles: Sequence[Trouble], zone: str) -> Message:
    """What has begun comes first, the gravest at the top; then what has ended."""
    groups: dict[tuple[bool, str], list[Trouble]] = {}
    for one in sorted(troubles, key=lambda one: (bool(one.ended), [*KINDS].index(one.kind))):
        groups.setdefault((bool(one.ended), title_of(one)), []).append(one)
    heads = {key: _head(*key, group) for key, group in groups.items()}
    blocks = [
        "\n".join([heads[key].capitalize(), *_lines(group, ZoneInfo(zone))])
        for key, group in groups.items()
    ]
    lasting = {one.kind for one in troubles if not one.ended}
    return Message(
        _plain(f"Lagwise {project}: {', '.join(heads.values())}"),
        "\n\n".join(blocks),
        "failure" if lasting & {"missing", "failed"} else "warning" if lasting else "success",
    )


def trial_message(project: str) -> Message:
    return Message(
        _plain(f"Lagwise {project}: test"),
        "This channel works. It will be told of fallbacks, warnings, drift, stale data, failed "
        "jobs and missing forecasts.",
    )


def _head(ended: bool, title: str, group: Sequence[Trouble]) -> str:
    count = len({one.series for one in group})
    return f"{'resolved: ' * ended}{title}{f' ({count:,} series)' if count > 1 else ''}"


def _lines(group: Sequence[Trouble], zone: dt.tzinfo) -> Iterator[str]:
    for one in group[:SPELLED_OUT]:
        times = [f"{t.astimezone(zone):%Y-%m-%d %H:%M}" for t in (one.since, one.ended) if t]
        when = f"from {' to '.join(times)}" if one.ended else f"since {times[0]}"
        text = shorten(one.text.removeprefix(f"{one.series}: "), LETTERS, placeholder=" …")
        yield _plain(f"- {one.series}{', ' if one.series else ''}{when}: {text}")
    if rest := [one.series or "the whole job" for one in group[SPELLED_OUT:]]:
        more = f" and {len(rest) - NAMED:,} more" if len(rest) > NAMED else ""
        yield _plain(f"- Also {', '.join(rest[:NAMED])}{more}.")
    if not group[0].ended:
        yield advice_for(group[0])


def _plain(text: str) -> str:
    """On one line, and with a space of no width in what a chat would take for a mention."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)
    return re.sub(r"(?<!\w)@(?=\S)|<(?=[!@#]|\w+:)", "\\g<0>\u200b", line)
