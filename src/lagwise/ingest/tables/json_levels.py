"""Nested JSON as flat tables: one for each list in it, whatever its depth.

Lists of objects, lists of rows, lists side by side, and objects whose keys are times all become
columns. The work is done a column at a time, as a list may have millions of records.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagwise.config.data import Limits
from lagwise.ingest import words
from lagwise.ingest.sources.limits import MEGABYTE, too_deep, too_large
from lagwise.ingest.tables.dates import is_date, looks_like_date
from lagwise.ingest.tables.header import check_width
from lagwise.ingest.tables.table import Places

Columns = dict[str, list[Any]]
_HEADERS = ("columns", "fields", "header", "headers", "cols", "names")
_BYTES_A_CELL = 16


@dataclass(frozen=True, eq=False)
class Level:
    """The elements of the lists at one path. `owner` is each one's place in `parent`."""

    path: tuple[str, ...]
    columns: Columns
    parent: "Level | None"
    owner: Places

    def above(self) -> Iterator[tuple["Level", Places]]:
        """The levels around this one, from the inside out, with each element's place in them."""
        level, places = self.parent, self.owner
        while level is not None:
            yield level, places
            places = level.owner[places]
            level = level.parent


def first_of(values: list[Any]) -> Any:
    return next((value for value in values if value is not None), None)


def is_time(name: str, value: Any) -> bool:
    """Whether a value is a date or stamp; or Unix time, under a name that allows it."""
    if type(value) not in (str, int, float) or len(text := str(value)) > 80:
        return False
    if not re.fullmatch(r"\d+(\.\d+)?", text):
        return looks_like_date(text)
    named = not name or any(kind.occur_in(name) for kind in (words.TIME, words.START, words.END))
    counted = any(3e8 < float(text) / unit < 4e9 for unit in (1, 1e3, 1e6, 1e9))
    return named and (counted or is_date(text[:8] if len(text) in (12, 14) else text))


class Flattener:
    def __init__(self, name: str, limits: Limits) -> None:
        self._name, self._limits = name, limits
        self._room = limits.unpacked_mb * MEGABYTE

    def levels(self, documents: list[Any]) -> Iterator[Level]:
        top = Level((), {}, None, np.zeros(len(documents), dtype=np.intp))
        return self._explore(top, {"": documents}, 0, [])

    def _explore(
        self, level: Level, nodes: Columns, depth: int, axis: list[Any]
    ) -> Iterator[Level]:
        """`axis` is a list of times further out, which the lists of values in here may share."""
        lists: Columns = {}
        for name, values in nodes.items():
            self._spread(name, values, level.columns, lists, depth)
        yield level
        stamps = [name for name in lists if _holds_times(name, lists[name])]
        axis = lists[stamps[0]][0] if stamps and len(level.owner) == 1 else axis
        headers = {
            _folder(name): first_of(lists[name]) for name in lists if _key(name).lower() in _HEADERS
        }
        while lists:
            name = stamps[0] if stamps else next(iter(lists))
            lengths = list(map(len, lists[name]))
            beside = [name]
            if stamps:
                near = (other for other in lists if _folder(other).startswith(_folder(name)))
                beside = [other for other in near if list(map(len, lists[other])) == lengths]
            inner: Columns = {}
            for other in beside:
                elements = list(itertools.chain.from_iterable(lists.pop(other)))
                short = other.removeprefix(_folder(name))
                inner |= self._elements(short, elements, headers.get(_folder(other)))
            shared = not stamps and "" not in inner and axis and set(lengths) == {len(axis)}
            if shared and len(inner) == 1:
                inner = {"time": axis * len(lengths), **inner}
            place = _folder(name).rstrip(".") if len(beside) > 1 else name
            owner = np.repeat(np.arange(len(lengths)), lengths)
            child = Level((*level.path, *filter(None, place.split("."))), {}, level, owner)
            stamps = [other for other in stamps if other in lists]
            if len(owner):
                yield from self._explore(
                    child, inner, depth + name.count(".") + 1 + bool(name), axis
                )

    def _spread(
        self, name: str, values: list[Any], flat: Columns, lists: Columns, depth: int
    ) -> None:
        """Sort `values` into plain columns and columns of lists, opening the objects."""
        self._room -= _BYTES_A_CELL * len(values)
        if self._room < 0:
            raise too_large(self._name, "unpacked_mb", self._limits)
        kinds = set(map(type, values))
        if not kinds & {dict, list}:
            flat[name] = values
            check_width(self._name, len(flat), self._limits)
            return
        if depth >= self._limits.depth:
            raise too_deep(self._name, self._limits)
        if kinds - {dict, list, type(None)}:
            flat[name] = [None if type(value) in (dict, list) else value for value in values]
        if list in kinds:
            lists[name] = [value if type(value) is list else [] for value in values]
        if dict not in kinds:
            return
        objects = values if len(kinds) == 1 else [v if type(v) is dict else {} for v in values]
        keys = dict.fromkeys(itertools.chain.from_iterable(objects))
        ends = [*itertools.islice(keys, 3), *itertools.islice(reversed(keys), 1)]
        timed = bool(ends) and all(is_time("", key) for key in ends)
        if timed or ends[:3] == ["0", "1", "2"]:
            lists[name or "value"] = [list(each.values()) for each in objects]
            if timed:
                times = [list(each) for each in objects]
                if lists.setdefault(_folder(name) + "time", times) != times:
                    lists[f"{name}.value"], lists[f"{name}.time"] = (
                        lists.pop(name or "value"),
                        times,
                    )
            return
        check_width(self._name, len(keys), self._limits)
        for key in keys:
            inner = [each.get(key) for each in objects]
            self._spread(f"{name}.{key}" if name else key, inner, flat, lists, depth + 1)

    def _elements(self, name: str, elements: list[Any], header: list[Any] | None) -> Columns:
        """The elements of a list, which may be rows such as `[1709251200, 4.2]`."""
        first = first_of(elements)
        if type(first) is dict:
            return {"": elements}
        if type(first) is not list or not first or type(first[0]) in (dict, list):
            return {name if type(first) is not list else "": elements}
        names: list[Any] = [
            each.get("name") if type(each) is dict else each for each in header or []
        ]
        if len(names) != len(first) or not all(type(each) is str for each in names):
            if not is_time("", first[0]):
                return {"": elements}
            names = ["time", "value", *(f"column {at + 1}" for at in range(2, len(first)))]
        check_width(self._name, len(first), self._limits)
        if _BYTES_A_CELL * len(first) * len(elements) > self._room:
            raise too_large(self._name, "unpacked_mb", self._limits)
        rows = [row if type(row) is list else [] for row in elements]
        return {
            n: [row[at] if at < len(row) else None for row in rows] for at, n in enumerate(names)
        }


def _holds_times(name: str, lists: list[list[Any]]) -> bool:
    key = _key(name)
    first = first_of(next(filter(None, lists), []))
    return is_time("" if key in ("index", "x") else key, first) and bool(name)


def _key(name: str) -> str:
    return name.rpartition(".")[2]


def _folder(name: str) -> str:
    return name.removesuffix(_key(name))
