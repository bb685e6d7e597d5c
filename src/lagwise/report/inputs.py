"""The selected inputs in words, grouped so that a hundred of them can be read at a glance."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lagwise.features.calendar import HOLIDAY
from lagwise.features.catalog import lag_of
from lagwise.forecasting.design import catalog_for
from lagwise.pipeline.run import Run
from lagwise.report import words

GROUPS = {"load": "Past load", "weather": "Weather", "calendar": "Calendar", "known": "Known ahead"}
MAX_ITEMS = 40
MAX_ROWS = 200
_MAX_RANGES = 60


@dataclass(frozen=True)
class InputGroup:
    title: str
    size: int
    items: list[str]
    rest: str
    """What `items` leaves out."""


def group_title(group: str) -> str:
    return GROUPS.get(group, words.capital(group))


def input_groups(run: Run) -> list[InputGroup]:
    """The lags, then each other group; within a group, in the order of choice."""
    catalog = catalog_for(run.problem.config, run.problem.cleaned.panel)
    members: dict[str, list[str]] = {name: [] for name in ("lags", *GROUPS)}
    for name in run.selection.inputs:
        members.setdefault("lags" if lag_of(name) else catalog[name].group, []).append(name)
    return [_group(run, group, names) for group, names in members.items() if names]


def _group(run: Run, group: str, names: list[str]) -> InputGroup:
    families = defaultdict(list)
    for name in names:
        families[_family(name)].append(name)
    items = [_item(run, family, alike) for family, alike in families.items()]
    if len(items) <= MAX_ITEMS:
        return InputGroup(_title(group), len(names), items, "")
    shown = MAX_ITEMS // 2 if group == "lags" else MAX_ITEMS
    rest = f"and {len(items) - shown:,} more."
    if group == "lags":
        rest += f" All, in steps of {words.duration(run.series.step)}: {lag_ranges(run.lags)}."
    return InputGroup(_title(group), len(names), items[:shown], rest)


def _title(group: str) -> str:
    return {"lags": "Lags", "load": "Summaries of past load"}.get(group) or group_title(group)


def _family(name: str) -> str:
    """What indicators such as `weekday_is_1` and `weekday_is_2` have in common."""
    if name.startswith(HOLIDAY):
        return HOLIDAY
    stem, found, _ = name.partition("_is_")
    return stem + found if found and ":" not in stem else name


def _item(run: Run, family: str, names: list[str]) -> str:
    if len(names) <= 2:
        return "; ".join(run.selection.words.get(name, name) for name in names)
    if family == HOLIDAY:
        return f"{len(names)} named holidays"
    return f"{family.removesuffix('_is_')} ({len(names)} indicators)"


def lag_ranges(lags: list[int]) -> str:
    """Such as "1–48, 96, 335–337"; a long list is cut."""
    ordered = np.unique(lags)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    parts = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(parts) > _MAX_RANGES:
        parts = [*parts[: _MAX_RANGES - 1], "…", parts[-1]]
    return ", ".join(parts)
