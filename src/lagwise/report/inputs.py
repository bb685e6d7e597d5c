"""The selected inputs in words, grouped so that a hundred of them can be read at a glance."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lagwise.features.calendar import is_named_day
from lagwise.features.catalog import lag_of
from lagwise.features.ranges import range_of
from lagwise.forecasting.spec import catalog_for
from lagwise.pipeline.run import SeriesRun
from lagwise.report import words

GROUPS = {"load": "Past load", "weather": "Weather", "calendar": "Calendar", "known": "Known ahead"}
MAX_ITEMS = 40
_MAX_RANGES = 60


class InputGroup(NamedTuple):
    title: str
    size: int
    families: list[tuple[str, list[str]]]
    """What some inputs have in common, and each of them in words."""
    rest: str
    """What `families` leaves out."""


def group_title(group: str) -> str:
    return GROUPS.get(group, words.capital(group))


def input_groups(run: SeriesRun) -> list[InputGroup]:
    """The groups of inputs other than lags; within a group, in the order of choice."""
    catalog = catalog_for(run.problem.config, run.problem.cleaned.aligned)
    members: dict[str, list[str]] = {name: [] for name in GROUPS}
    for name in (name for name in run.selection.inputs if not lag_of(name)):
        members.setdefault(catalog[name].group, []).append(name)
    return [_group(run, group, names) for group, names in members.items() if names]


def _group(run: SeriesRun, group: str, names: list[str]) -> InputGroup:
    meaning = {name: run.selection.words.get(name, name) for name in names}
    families = defaultdict(list)
    for name in names:
        families[_family(name, meaning[name], group)].append(name)
    items = [(family, [meaning[name] for name in alike]) for family, alike in families.items()]
    rest = [f"And {len(items) - MAX_ITEMS:,} more."] * (len(items) > MAX_ITEMS)
    folded = (name for alike in families.values() if len(alike) > 1 for name in alike)
    times = dict.fromkeys(meaning[name].rpartition(", ")[2] for name in folded if _shifted(name))
    if times:
        rest += [f"A count includes the same quantity at other times: {'; '.join(times)}."]
    title = "Load summaries" if group == "load" else group_title(group)
    return InputGroup(title, len(names), items[:MAX_ITEMS], " ".join(rest))


def _shifted(name: str) -> bool:
    """Whether the input is a covariate at another time, such as `temperature@yesterday`."""
    return re.search(r"@[a-z_]+$", name) is not None


def _family(name: str, meaning: str, group: str) -> str:
    """What an input has in common with its like, such as "weekday" for `weekday_is_1`."""
    if own := range_of(name):
        return own
    if is_named_day(name):
        return f"named {name.partition(':')[0]}s"
    if group == "calendar" and "_is_" in name:
        return name.partition("_is_")[0]
    if group == "calendar" or _shifted(name):
        return meaning.rpartition(", ")[0] or meaning
    return meaning


def lag_ranges(lags: list[int]) -> str:
    """Such as "1–48, 96, 335–337"; a long list is cut."""
    ordered = np.unique(lags)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    parts = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(parts) > _MAX_RANGES:
        parts = [*parts[: _MAX_RANGES - 1], "…", parts[-1]]
    return ", ".join(parts)
