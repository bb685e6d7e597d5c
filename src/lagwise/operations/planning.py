"""Whether a retrain has anything to do, and whether it searches or reuses the last design."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import pandas as pd

from lagwise.atomic import write_text
from lagwise.clock.grid import shift
from lagwise.config.project import Config, check_config
from lagwise.forecasting.design import catalog_for
from lagwise.forecasting.forecaster import Forecaster
from lagwise.formats import FORMAT_VERSION, check_format
from lagwise.operations.timetable import minutes_of
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.tuning import Tuning
from lagwise.series import LOAD, LoadSeries
from lagwise.store.workspace import Workspace, slug

DESIGN_SECTIONS = ("seed", "forecast", "features", "select", "model", "search", "validation")
"""A change in these, or in the series' columns, makes the last selection and search void."""


@dataclass(frozen=True)
class Mark:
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


@dataclass(frozen=True)
class Plan:
    action: Literal["skip", "reuse", "search"]
    reason: str
    mark: Mark
    """To be written once the plan is carried out."""


class Marks:
    def __init__(self, project: str) -> None:
        self.folder = Workspace.current().project(project) / "retrains"
        self.lock = self.folder / ".lock"

    def read(self, series: str) -> Mark | None:
        """None also for a damaged file: the price is one retrain too many."""
        path = self.folder / f"{slug(series)}.json"
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            version = int(stored["format"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        check_format(version, path)
        return Mark(**stored["mark"])

    def write(self, series: str, mark: Mark) -> None:
        stored = {"format": FORMAT_VERSION, "mark": asdict(mark)}
        write_text(self.folder / f"{slug(series)}.json", json.dumps(stored))


def plan_retrain(
    series: LoadSeries,
    config: Config,
    champion: Forecaster | None,
    last: Mark | None,
    *,
    revised: bool = False,
    search: bool = False,
) -> Plan:
    """`revised` tells that values have changed since the champion was made.

    `last` is None if the champion came from elsewhere than a retrain, and says all there is.
    """
    end = series.frame[LOAD].last_valid_index()
    # Tomorrow's weather is nothing new to learn from.
    data = replace(series, frame=series.frame.loc[:end], vintages=None).fingerprint()
    design = _digest(training_settings(config, DESIGN_SECTIONS), list(series.frame))
    searching = Mark(_digest(data, training_settings(config)), design, end.isoformat())
    if champion is None:
        return Plan("search", "There is no champion.", searching)
    if last is None:
        same = training_settings(champion.config, DESIGN_SECTIONS) == training_settings(
            config, DESIGN_SECTIONS
        )
        whole = (
            training_settings(champion.config) == training_settings(config)
            and champion.trained_until > end
        )
        seen = searching.seen if whole and not revised else ""
        last = Mark(seen, design if same else "", champion.trained_until.isoformat())
    elif last == replace(searching, champion=last.champion):
        search = False  # The same search would find the same.

    if last.seen == searching.seen and not search:
        return Plan("skip", "Nothing is new.", last)
    if champion.trained_until > shift(pd.DatetimeIndex([end]), series.step, series.timezone)[0]:
        # As when a source file is still being written.
        return Plan("skip", "The sources end before the load that the champion has seen.", last)
    usable = (champion.step, champion.timezone) == (series.step, series.timezone)
    if last.design != design or not usable or not set(champion.needs) <= set(series.frame):
        return Plan("search", "The settings or the columns have changed.", searching)
    every = config.operations.retrain.search_every
    age = max(end - pd.Timestamp(last.searched_until), pd.Timedelta(0))
    if search or age >= pd.Timedelta(minutes=minutes_of(every, series.step)):
        reason = "A search was asked for." if search else f"The last search is {every} old."
        return Plan("search", reason, searching)
    mark = replace(searching, searched_until=last.searched_until)
    return Plan("reuse", "There is new data; the lags and hyperparameters are reused.", mark)


def with_design_of(champion: Forecaster, config: Config) -> Config:
    """`config` with the settings that the champion's inputs and hyperparameters belong to."""
    theirs = champion.config.model_dump(include=set(DESIGN_SECTIONS))
    return check_config(config.model_dump() | theirs, "The champion's config")


def reused(champion: Forecaster, problem: Problem) -> tuple[Selection, Tuning]:
    """The champion's inputs and hyperparameters, in the place of a selection and a search."""
    design = replace(champion.design, config=problem.config)
    catalog = catalog_for(problem.config, problem.aligned)
    words = {name: catalog[name].words for name in design.inputs}
    selection = Selection(design.inputs, design.station, words=words, relevance=design.relevance)
    return selection, Tuning(design)


def training_settings(config: Config, sections: tuple[str, ...] | None = None) -> dict[str, Any]:
    """The settings that decide a trained model: all but those of its test."""
    settings = config.model_settings()
    for key in ("test_start", "test_end", "refit"):
        del settings["backtest"][key]
    return {key: settings[key] for key in sections or settings}


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
