"""Refusing to write an output where a project would read it as a source."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError
from lagwise.store.projects import project_names, remembered
from lagwise.store.provenance import local_paths, takes_in


def protect_sources(config: Config, outputs: Iterable[Path], setting: str = "--out") -> None:
    """Refuse `outputs` that this job, or any project of the workspace, would read as a source."""
    configs = [config]
    with suppress(LagwiseError):  # Another project's damage must not stop this one.
        configs += filter(None, map(remembered, project_names()))
    sources = [source for one in configs for source in local_paths(_addresses(one))]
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


def _addresses(config: Config) -> Iterator[str]:
    for table in (config.data, *config.data.weather_tables.values()):
        yield from table.sources
    if isinstance(config.fleet.totals, str):
        yield config.fleet.totals
