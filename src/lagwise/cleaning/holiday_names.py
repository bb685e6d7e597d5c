"""Knowing a model's holidays again after the `holidays` package has renamed them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from lagwise.cleaning.special_days import NAMED, Days


def names_in(inputs: Iterable[str]) -> set[str]:
    """The days behind inputs such as `holiday:Labor Day` and `eve:Eid al-Fitr`."""
    parts = (name.partition(":") for name in inputs)
    return {name for kind, _, name in parts if kind in NAMED and name}


def last_dates(names: Iterable[str], days: Days, until: pd.Timestamp) -> dict[str, str]:
    """When each of `names` last fell, up to the local time `until`."""
    dated = zip(days.dates[days.dates <= until], _all_names(days), strict=False)
    dates = {name: f"{date:%Y-%m-%d}" for date, own in dated for name in own}
    return {name: dates[name] for name in sorted(names) if name in dates}


def lost(names: Iterable[str], days: Days) -> list[str]:
    """Those of `names` that no day has."""
    return sorted(set(names).difference(*_all_names(days)))


def under_old_names(days: Days, dates: Mapping[str, str]) -> Days:
    """`days`, in which whatever now falls on the date of a lost name goes by that name too."""
    old: dict[str, list[str]] = {}
    for name in lost(dates, days):
        if (day := days.dates.get_indexer([pd.Timestamp(dates[name])])[0]) >= 0:
            for new in {*days.names[day], *days.observances[day]} - dates.keys():
                old.setdefault(new, []).append(name)
    if not old:
        return days
    names, observances = (
        [(*own, *(name for new in own for name in old.get(new, ()))) for own in each]
        for each in (days.names, days.observances)
    )
    return replace(days, names=names, observances=observances)


def _all_names(days: Days) -> list[tuple[str, ...]]:
    return [own + more for own, more in zip(days.names, days.observances, strict=True)]
