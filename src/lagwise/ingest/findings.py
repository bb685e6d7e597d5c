"""What a reading concluded and what it found wrong."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from lagwise.config.data import SourceConfig
from lagwise.config.layers import nest, parse_setting
from lagwise.errors import InputError, counted

TableConfig = TypeVar("TableConfig", bound=SourceConfig)
_TOPICS = (
    "files", "format", "encoding", "numbers", "time", "dates", "stamps", "clock", "time zone",
    "load", "utility", "registers", "readings", "covariates", "units", "resampled",
)  # fmt: skip
_FLAG = (
    r"--(?:set (?='?data\.[^']*=)|(?:target|timezone|file-timezone|stamp) )"
    r"""(?:(?:'[^']*'|"'")+|[\w+=:@%/.-]*[\w%])"""
)
_TO_FILL_IN = re.compile(r"[ =[](COLUMN|ZONE|NAME|TEXT|FORMAT|UNIT|CODE|N|X|A,B|DATE,HOUR)\b")


class AmbiguousError(InputError):
    """One file cannot settle the setting `key`. The files beside it still may."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def vetted(refusal: str, works: Callable[[dict[str, Any]], bool]) -> str:
    """Take each sentence out of a `refusal` whose flags, typed as they stand, do not work.

    `works` is given the `data:` settings of the flags. One that the user must complete, as with
    COLUMN, is a question and stays.
    """

    def settings(advice: str) -> dict[str, Any]:
        typed = re.sub(r"--(?!set )(\S+) ", lambda m: f"data.{m[1].replace('-', '_')}=", advice)
        return nest(dict(parse_setting(text) for text in shlex.split(typed) if "=" in text))

    def sound(sentence: str) -> bool:
        found = re.findall(rf"{_FLAG}(?: {_FLAG})*", sentence)
        return all(_TO_FILL_IN.search(one) or works(settings(one).get("data", {})) for one in found)

    cause, *rest = re.split(r"(?<=[.?]) (?=[A-Z][a-z]+ [a-z-])", refusal)
    return " ".join([cause, *filter(sound, rest)])


@dataclass(frozen=True)
class Finding:
    """Something to know about the data. A warning may mean that it was misread."""

    text: str
    warning: bool = False
    series: str | None = None
    kind: str = ""
    """Findings of one kind differ only in their details."""


@dataclass
class Findings:
    """Collects the guesses and findings while one source is read."""

    section: str = "data"
    guesses: dict[str, list[Any]] = field(default_factory=dict)
    conclusions: dict[str, list[str]] = field(default_factory=dict)
    series: str | None = None
    """The series being read, which the findings are then about."""
    found: dict[tuple[str, str | None], Finding] = field(default_factory=dict)
    """By kind and series."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why each series that could not be read failed."""
    _tallies: Counter[str] = field(default_factory=Counter)

    def flag(self, key: str, value: object) -> str:
        """How to set `key` on the command line."""
        if self.section == "data" and key in ("target", "timezone", "file_timezone", "stamp"):
            return f"--{key.replace('_', '-')} {value}"
        if isinstance(value, list):
            value = json.dumps(value, ensure_ascii=False)
        return "--set " + shlex.quote(f"{self.section}.{key}={value}")

    def guess(self, key: str, value: Any) -> None:
        """Record what one file or series showed about a setting."""
        _add(self.guesses, {key: [value]})

    def agreed(self) -> dict[str, Any]:
        """The guesses on which all files agree."""
        return {key: values[0] for key, values in self.guesses.items() if len(values) == 1}

    def pinned(self, config: TableConfig) -> TableConfig:
        """`config` with the agreed guesses in place of what it leaves open."""
        guesses = {k: v for k, v in self.agreed().items() if getattr(config, k) in (None, [], {})}
        return config.model_copy(update=guesses)

    def conclude(self, topic: str, text: str) -> None:
        """Record how something was read, for `inspect` to show."""
        _add(self.conclusions, {topic: [text]})

    def summary(self) -> dict[str, str]:
        """The conclusions, in the order of reading."""
        found = self.conclusions
        return {topic: "; ".join(found[topic][:4]) for topic in sorted(found, key=_TOPICS.index)}

    def note(self, text: str, *, kind: str = "", warning: bool = False) -> None:
        """Record something to know. Of the findings of one `kind`, only the first is kept."""
        finding = Finding(text, warning, self.series, kind or text)
        self.found.setdefault((finding.kind, self.series), finding)

    def warn(self, text: str, *, kind: str = "") -> None:
        """Record, as `note` does, something that may mean a misread."""
        self.note(text, kind=kind, warning=True)

    def tally(self, count: int, text: str) -> None:
        """Note of how many values `text` is true, in all files and chunks together."""
        if count:
            self._tallies[text] += count
            total = counted(self._tallies[text], "value")
            self.found[text, None] = Finding(f"{total} {text}", kind=text)

    def absorb(self, other: "Findings") -> None:
        """Add what another part of the same source showed."""
        _add(self.guesses, other.guesses)
        _add(self.conclusions, other.conclusions)
        self.found |= other.found | self.found
        self.failed |= other.failed


def _add(known: dict[str, list[Any]], more: dict[str, list[Any]]) -> None:
    for key, values in more.items():
        known.setdefault(key, []).extend([one for one in values if one not in known[key]])
