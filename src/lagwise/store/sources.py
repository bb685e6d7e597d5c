"""Which files are a project's sources: only they may revise its history, and no output is one."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, Self

from lagwise.config.addresses import fill_in, is_url, redact
from lagwise.config.data import DOCUMENT_SUFFIXES, TABLE_SUFFIXES, DataConfig
from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError
from lagwise.store.projects import project_names, remembered
from lagwise.store.workspace import Workspace

_CHOICES = {"where", "sheet", "member", "records", "flow", "readings", "stamp", "file_timezone"}
"""The settings by which one file gives other load for the same time."""


@dataclass(frozen=True)
class Source:
    """What a history keeps of where its load comes from. It holds no credential."""

    label: str = "The data"
    files: list[str] = field(default_factory=list)
    """Files, folders and globs, from the workspace, so that both may move together."""
    remote: list[str] = field(default_factory=list)
    """A short hash of each URL and query."""
    choices: dict[str, Any] = field(default_factory=dict)
    utility: str = ""
    """What says that it is not electricity, if anything does."""
    has_weather: bool = False
    """Whether a second table goes with it."""

    @classmethod
    def of(cls, data: DataConfig, utility: str = "") -> Self:
        """Describe the sources of `data`, which has the reader's guesses written down."""
        files = list(local_paths(data.sources))
        remote = [one for one in data.sources if not any(local_paths([one]))]
        names = [*(Path(one).name for one in files), *map(redact, remote)]
        if data.sql:
            remote, names = [*remote, f"{data.sql.url} {data.sql.query}"], [*names, "The query"]
        return cls(
            label="".join(names[:1]) + f" and {len(names) - 1:,} more" * (len(names) > 1),
            files=[*map(_from_workspace, files)],
            remote=[hashlib.sha256(one.encode()).hexdigest()[:8] for one in remote],
            choices=data.model_dump(mode="json", include=_CHOICES),
            utility=utility,
            has_weather=bool(data.weather_tables),
        )

    def within(self, own: "Source | None") -> bool:
        """Whether this is `own` or a part of it, read in the same way."""
        return bool(own and self._has_places_of(own) and not self._other_choices(own))

    def why_not(self, own: "Source | None") -> str:
        """Why it is not `within` that source, as a clause."""
        if own and self._has_places_of(own):
            keys = (f"data.{key}={own.choices[key] or 'null'}" for key in self._other_choices(own))
            return f"is not read as before, which was with {' and '.join(keys)}"
        return "is not the project's own source"

    def _has_places_of(self, own: "Source") -> bool:
        root = Workspace.current().root
        others = {*self.files} - {*own.files}
        theirs = [os.path.normpath(root / one) for one in own.files] if others else []
        files = (Path(os.path.normpath(root / one)) for one in others)
        return {*self.remote} <= {*own.remote} and all(takes_in(theirs, file) for file in files)

    def _other_choices(self, own: "Source") -> list[str]:
        return [key for key, value in own.choices.items() if self.choices.get(key) != value]


def protect_sources(config: Config, outputs: Iterable[Path], setting: str = "--out") -> None:
    """Refuse `outputs` that this job, or any project of the workspace, would read as a source."""
    configs = [config]
    with suppress(LagwiseError):  # Another project's damage must not stop this one.
        configs += filter(None, map(remembered, project_names()))
    tables = [table for one in configs for table in (one.data, *one.data.weather_tables.values())]
    parents = [one.fleet.totals for one in configs if isinstance(one.fleet.totals, str)]
    sources = [*local_paths([*parents, *(source for one in tables for source in one.sources)])]
    for path in outputs:
        if takes_in(sources, path):
            harm = "overwrite a source" if path.exists() else "be read as a source from then on"
            raise InputError(f"{setting}: {path} would {harm}. Write it somewhere else.")


def protect_results(config: Config, out: str | Path | None, *files: str) -> None:
    """Refuse an `--out` whose `files` would be a source, or the file that is delivered."""
    if not out:
        return
    protect_sources(config, paths := [Path(out, name) for name in files])
    for own in config.each_product():
        delivered = re.sub(r"\{(date|time)}", "[0-9]*", own.operations.forecast.file or "")
        for path in paths if delivered else ():
            if takes_in([*local_paths([delivered])], path):
                raise InputError(f"--out: {path} is {own.key_of('file')}. Write it somewhere else.")


def local_paths(sources: Iterable[str]) -> Iterator[str]:
    """The real paths of those that are on a disk."""
    for source in sources:
        with suppress(InputError):  # Another project's variable may not be set here.
            if not is_url(address := fill_in(source)):
                yield os.path.realpath(Path(address).expanduser())


def _from_workspace(path: str) -> str:
    with suppress(ValueError):  # On Windows, it may lie on another drive.
        return os.path.relpath(path, Workspace.current().root)
    return path


def takes_in(sources: list[str], path: Path) -> bool:
    """Whether one of the files, folders and globs takes in `path`, once that exists."""
    path = path.expanduser()
    real = Path(os.path.realpath(path))
    for source in sources:
        if Path(source).is_dir():
            # Beside tables, JSON and XML are not read.
            tables = any(one.name.endswith(TABLE_SUFFIXES) for one in Path(source).iterdir())
            kinds = TABLE_SUFFIXES + DOCUMENT_SUFFIXES * (not tables)
            inside = real.parent == Path(source) and real.name.lower().endswith(kinds)
            if inside or any(one.resolve() == real for one in Path(source).iterdir()):
                return True
        elif str(real) == source or (glob.has_magic(source) and _fits(real, source)):
            return True
    return False


def _fits(path: Path, pattern: str) -> bool:
    """Whether `path` fits a glob. As in a shell, `*` stays within a folder, and `**` does not."""
    if "**" not in pattern and len(path.parts) != len(Path(pattern).parts):
        return False
    pattern = pattern.replace(f"**{os.sep}", "*")
    return fnmatch(str(path), pattern) or fnmatch(str(path), pattern.replace("[", "[[]"))
