"""The state of a source while it is read: its settings, guesses, conclusions and faults."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from lagwise.config.data import DataConfig, Limits, SourceConfig
from lagwise.config.layers import nest, parse_setting
from lagwise.errors import InputError, Result, counted

File = TypeVar("File")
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


@dataclass(frozen=True, eq=False)
class Reader:
    """A source's settings, and what reading it has shown. Its copies add to the same findings."""

    config: SourceConfig = field(default_factory=SourceConfig)
    limits: Limits = field(default_factory=Limits)
    zone: str = ""
    """Where the load is, once that is known."""
    section: str = "data"
    series: str | None = None
    """The series being read, which the findings are then about."""
    guesses: dict[str, list[Any]] = field(default_factory=dict)
    conclusions: dict[str, list[str]] = field(default_factory=dict)
    found: dict[tuple[str, str | None], Finding] = field(default_factory=dict)
    """By kind and series."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why each series that could not be read failed."""
    tallies: Counter[str] = field(default_factory=Counter)
    sizes: Counter[str] = field(default_factory=Counter)
    """What counts towards each of the `limits` so far."""

    def given(self, **settings: object) -> Self:
        """The same, as if the config had these `settings`."""
        return replace(self, config=self.config.model_copy(update=settings))

    def aside(self) -> Self:
        """The same with findings of its own, for a trial or another process."""
        fresh = replace(self, guesses={}, conclusions={}, found={}, failed={})
        return replace(fresh, tallies=Counter(), sizes=Counter())

    def each(self, read: Callable[[File, Self], Result], files: Sequence[File]) -> list[Result]:
        """Read all `files`. What one leaves open is taken from the others, if they agree."""
        results, undecided = dict[int, Result](), dict[int, AmbiguousError]()
        for place, file in enumerate(files):
            try:
                results[place] = read(file, self)
            except AmbiguousError as error:
                undecided[place] = error
        for place, doubt in undecided.items():
            agreed = self.agreed().get(doubt.key)
            if agreed is None or agreed == getattr(self.config, doubt.key):
                raise doubt
            [results[place]] = self.given(**{doubt.key: agreed}).each(read, [files[place]])
        return [results[place] for place in range(len(files))]

    def count(self, limit: str, size: int, name: str) -> None:
        """Add `size`, and refuse the input `name` if all together pass the `limit`."""
        self.sizes[limit] += size
        self.limits.check(limit, self.sizes[limit], name)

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

    def pinned(self) -> Self:
        """The same with the agreed guesses in place of what the config leaves open."""
        unset = (key for key in self.agreed() if getattr(self.config, key) in (None, [], {}))
        return self.given(**{key: self.guesses[key][0] for key in unset})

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
            self.tallies[text] += count
            total = counted(self.tallies[text], "value")
            self.found[text, None] = Finding(f"{total} {text}", kind=text)

    def absorb(self, other: "Reader") -> None:
        """Add what another part of the same source showed."""
        _add(self.guesses, other.guesses)
        _add(self.conclusions, other.conclusions)
        self.found.update(other.found | self.found)
        self.failed.update(other.failed)


@dataclass(frozen=True, eq=False)
class LoadReader(Reader):
    """Reads the `data:` section's own sources, which hold the load."""

    config: DataConfig = field(default_factory=DataConfig)

    @classmethod
    def of(cls, config: DataConfig) -> Self:
        return cls(config, config.limits, config.timezone or "")


def _add(known: dict[str, list[Any]], more: dict[str, list[Any]]) -> None:
    for key, values in more.items():
        known.setdefault(key, []).extend([one for one in values if one not in known[key]])
