"""The workspace's copy of each series' champion, which opens fast and without MLflow."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock

from lagwise.atomic import atomic_path, write_text
from lagwise.formats import FORMAT_VERSION, check_format
from lagwise.store.workspace import Workspace, slug


@dataclass(frozen=True)
class Version:
    """One registered model of one series."""

    series: str
    number: int
    run_id: str
    registered: str
    """In ISO 8601, UTC."""


class Champions:
    def __init__(self, project: str) -> None:
        self.folder = Workspace.current().project(project) / "models"

    def names(self) -> list[str]:
        """The series that have a copy."""
        versions = map(_read, self.folder.glob("*/champion.json"))
        return sorted(copy[0].series for copy in versions if copy)

    def get(self, series: str) -> tuple[Version, Path] | None:
        """The copy's version and folder."""
        return _read(self.folder / slug(series) / "champion.json")

    @contextmanager
    def locked(self, series: str) -> Iterator[None]:
        """Held while a series' champion changes."""
        (self.folder / slug(series)).mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / slug(series) / ".lock"):
            yield

    def put(self, version: Version, saved: Path) -> None:
        """Make the model in `saved` the copy. The caller holds the lock."""
        home, before = self.folder / slug(version.series), self.get(version.series)
        folder = home / f"v{version.number}-{uuid.uuid4().hex[:8]}"
        for file in saved.iterdir():
            with atomic_path(folder / file.name) as scratch:
                shutil.copyfile(file, scratch)
        pointer = {"format": FORMAT_VERSION, "folder": folder.name, "version": asdict(version)}
        write_text(home / "champion.json", json.dumps(pointer))
        # The copy before stays, for a reader that is just opening it.
        for old in home.glob("v*"):
            if old not in (folder, before and before[1]):
                shutil.rmtree(old, ignore_errors=True)


def _read(path: Path) -> tuple[Version, Path] | None:
    try:
        pointer = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    check_format(pointer["format"], path)
    return Version(**pointer["version"]), path.parent / pointer["folder"]
