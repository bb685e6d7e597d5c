"""What the last retrain of each series saw."""

import json
from dataclasses import asdict, dataclass

import pandas as pd

from lagwise.atomic import write_text
from lagwise.formats import FORMAT_VERSION, check_format
from lagwise.store.workspace import Workspace, slug


@dataclass(frozen=True)
class RetrainState:
    """What the last retrain of a series saw, whether or not its challenger won."""

    seen: str
    """A hash of the training data and the settings."""
    design: str
    """A hash of the design's settings and the series' columns."""
    searched_until: str
    """The last load at the last search."""
    champion: int | None = None

    def searched_since(self, time: pd.Timestamp) -> bool:
        return bool(pd.Timestamp(self.searched_until) >= time)


class RetrainStates:
    def __init__(self, project: str) -> None:
        self.folder = Workspace.current().project(project) / "retrains"
        self.lock = self.folder / ".lock"

    def read(self, series: str) -> RetrainState | None:
        """None also for a damaged file: the price is one retrain too many."""
        path = self.folder / f"{slug(series)}.json"
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            version = int(stored["format"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        check_format(version, path)
        return RetrainState(**stored["mark"])

    def write(self, series: str, state: RetrainState) -> None:
        stored = {"format": FORMAT_VERSION, "mark": asdict(state)}
        write_text(self.folder / f"{slug(series)}.json", json.dumps(stored))
