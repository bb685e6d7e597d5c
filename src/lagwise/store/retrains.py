"""What the last retrain of each series saw."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from lagwise.formats import read_json, write_json
from lagwise.store.migrations.models import retrain_state
from lagwise.store.workspace import Workspace, slug

SEARCHES = 6
"""How many are remembered."""


class Search(NamedTuple):
    """The lags that a search or a training chose."""

    day: str
    """Of the last load that it had."""
    step: str
    lags: list[int]
    """Best first."""
    promoted: bool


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
    searches: tuple[Search, ...] = field(default=(), compare=False)
    """The latest, oldest first."""

    def after(self, search: Search) -> "RetrainState":
        return replace(self, searches=(*self.searches, search)[-SEARCHES:])

    def searched_since(self, time: pd.Timestamp) -> bool:
        return bool(pd.Timestamp(self.searched_until) >= time)


class RetrainStates:
    def __init__(self, project: str, product: str = "") -> None:
        self.folder = Workspace.current().project(project, product) / "retrains"
        self.lock = self.folder / ".lock"

    def read(self, series: str) -> RetrainState | None:
        """The series' state; None also for a damaged file, which costs one retrain too many."""
        return read_json(self.folder / f"{slug(series)}.json", _parse)

    def write(self, series: str, state: RetrainState) -> None:
        write_json(self.folder / f"{slug(series)}.json", mark=asdict(state))


def _parse(stored: dict[str, Any]) -> RetrainState:
    state = retrain_state(stored["mark"]) if stored["format"] < 3 else stored["mark"]
    searches = tuple(Search(*one) for one in state.get("searches", ()))
    return RetrainState(**state | {"searches": searches})
