"""Finding the table of readings in nested JSON.

Lists of objects, lists of rows, lists side by side, and objects whose keys are times all become
columns. The work is done a column at a time, as a list may have millions of records.
"""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lagwise.arrays import Ints
from lagwise.config.data import Limits
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.dates import is_date, looks_like_date
from lagwise.ingest.tables.header import TIME_OF_DAY
from lagwise.ingest.tables.table import NoTableError, Table, as_text, frame_table
from lagwise.ingest.words import is_foreign
from lagwise.ingest.zones import DAY, fixed_clock

Columns = dict[str, list[Any]]
HEADERS = ("columns", "fields", "header", "headers", "cols", "names")
_BYTES_A_CELL = 16
_NAMING = words.Words("id name title label type unit units uom direction commodity mrid")
_PLACE = words.Words("position pos")
_PAGING = re.compile("(?i)next|prev|page|cursor|token|offset|link|href|url|request")
_FEWEST_A_DAY = 23


@dataclass(frozen=True, eq=False)
class Level:
    """The elements of the lists at one path. `owner` is each one's place in `parent`."""

    path: tuple[str, ...]
    columns: Columns
    parent: "Level | None"
    owner: Ints

    @property
    def name(self) -> str:
        return _valid(".".join(self.path))

    @cached_property
    def times(self) -> list[str]:
        return [name for name, values in self.columns.items() if _is_time(name, _first_of(values))]

    @cached_property
    def numeric(self) -> list[str]:
        return [n for n, own in self.columns.items() if n not in self.times and _has_numbers(own)]

    def above(self) -> Iterator[tuple["Level", Ints]]:
        """The levels around this one, from the inside out, with each element's place in them."""
        level, places = self.parent, self.owner
        while level is not None:
            yield level, places
            places = level.owner[places]
            level = level.parent


def _first_of(values: list[Any]) -> Any:
    return next((value for value in values if value is not None), None)


def _is_time(name: str, value: Any) -> bool:
    """Whether a value is a date or stamp; or Unix time, under a name that allows it."""
    if type(value) not in (str, int, float) or len(text := str(value)) > 80:
        return False
    if not re.fullmatch(r"\d+(\.\d+)?", text):
        return looks_like_date(text)
    named = not name or words.any_in(name, words.TIME, words.START, words.END)
    counted = any(3e8 < float(text) / unit < 4e9 for unit in (1, 1e3, 1e6, 1e9))
    return named and (counted or is_date(text[:8] if len(text) in (12, 14) else text))


class Flattener:
    """Turns nested documents into a flat `Level` for each list in them, within the limits."""

    def __init__(self, name: str, limits: Limits) -> None:
        self._check = partial(limits.check, name=name)
        self._cells = 0

    def levels(self, documents: list[Any]) -> Iterator[Level]:
        top = Level((), {}, None, np.zeros(len(documents), dtype=np.intp))
        return self._explore(top, {"": documents}, 0, [])

    def _explore(
        self, level: Level, nodes: Columns, depth: int, axis: list[Any]
    ) -> Iterator[Level]:
        """Yield `level` and those within. They may share `axis`, a list of times further out."""
        lists: Columns = {}
        for name, values in nodes.items():
            self._spread(name, values, level.columns, lists, depth)
        yield level
        stamps = [name for name in lists if _holds_times(name, lists[name])]
        axis = lists[stamps[0]][0] if stamps and len(level.owner) == 1 else axis
        headers = {
            _folder(name): _first_of(lists[name]) for name in lists if _key(name).lower() in HEADERS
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
                deeper = depth + name.count(".") + 1 + bool(name)
                yield from self._explore(child, inner, deeper, axis)

    def _spread(
        self, name: str, values: list[Any], flat: Columns, lists: Columns, depth: int
    ) -> None:
        """Sort `values` into plain columns and columns of lists, opening the objects."""
        self._cells += len(values)
        self._check("unpacked_mb", _BYTES_A_CELL * self._cells)
        kinds = set(map(type, values))
        if not kinds & {dict, list}:
            flat[name] = values
            self._check("columns", len(flat))
            return
        self._check("depth", depth + 1)
        if kinds - {dict, list, type(None)}:
            flat[name] = [None if type(value) in (dict, list) else value for value in values]
        if list in kinds:
            lists[name] = [value if type(value) is list else [] for value in values]
        if dict not in kinds:
            return
        objects = values if len(kinds) == 1 else [v if type(v) is dict else {} for v in values]
        keys = dict.fromkeys(itertools.chain.from_iterable(objects))
        ends = [*itertools.islice(keys, 3), *itertools.islice(reversed(keys), 1)]
        timed = bool(ends) and all(_is_time("", key) for key in ends)
        if timed or ends[:3] == ["0", "1", "2"]:
            lists[name or "value"] = [list(each.values()) for each in objects]
            if timed:
                times = [list(each) for each in objects]
                if lists.setdefault(_folder(name) + "time", times) != times:
                    lists[f"{name}.value"] = lists.pop(name or "value")
                    lists[f"{name}.time"] = times
            return
        self._check("columns", len(keys))
        for key in keys:
            inner = [each.get(key) for each in objects]
            self._spread(f"{name}.{key}" if name else key, inner, flat, lists, depth + 1)

    def _elements(self, name: str, elements: list[Any], header: list[Any] | None) -> Columns:
        """The elements of a list, which may be rows such as `[1709251200, 4.2]`."""
        first = _first_of(elements)
        if type(first) is dict:
            return {"": elements}
        if type(first) is not list or not first or type(first[0]) in (dict, list):
            return {name if type(first) is not list else "": elements}
        names: list[Any] = [one.get("name") if type(one) is dict else one for one in header or []]
        if len(names) != len(first) or not all(type(each) is str for each in names):
            if not _is_time("", first[0]):
                return {"": elements}
            names = ["time", "value", *(f"column {at + 1}" for at in range(2, len(first)))]
        self._check("columns", len(first))
        self._check("unpacked_mb", _BYTES_A_CELL * (self._cells + len(first) * len(elements)))
        rows = [row if type(row) is list else [] for row in elements]
        return {
            n: [row[at] if at < len(row) else None for row in rows] for at, n in enumerate(names)
        }


def _holds_times(name: str, lists: list[list[Any]]) -> bool:
    key = _key(name)
    first = _first_of(next(filter(None, lists), []))
    return _is_time("" if key in ("index", "x") else key, first) and bool(name)


def _key(name: str) -> str:
    return name.rpartition(".")[2]


def _folder(name: str) -> str:
    return name.removesuffix(_key(name))


def json_table(name: str, documents: list[Any], reader: Reader) -> Table:
    """The longest list of records with times, and the lists that are laid out like it."""
    levels = list(filter(_has_readings, Flattener(name, reader.limits).levels(documents)))
    if not levels:
        said = json.dumps(documents[0], default=str)[:120] if len(documents) == 1 else ""
        raise NoTableError(
            f"{name} is JSON, but has no list of records with a time and a number. "
            + (f"It starts: {said}" if re.search("(?i)error|message|detail", said) else "Check it.")
        )
    documents.clear()  # The levels hold all values, and the objects are most of the memory.
    if asked := reader.config.records:
        keys = re.escape(asked).replace(r"\*", "[^.]+")
        chosen = [level for level in levels if re.fullmatch(keys, level.name)]
        if not chosen:
            hint = suggest(asked, [level.name for level in levels])
            raise InputError(f"{name} has no list of records at {asked!r}. {hint}")
    else:
        best = max(levels, key=lambda level: (_is_timed(level), _has_load(level), len(level.owner)))
        shape = len(best.path), best.columns.keys()
        chosen = [level for level in levels if (len(level.path), level.columns.keys()) == shape]
    pattern = [
        keys[0] if len(set(keys)) == 1 else "*"
        for keys in zip(*(level.path for level in chosen), strict=False)
    ]
    reader.guess("records", ".".join(pattern) or None)
    reader.conclude("format", "JSON" + (f", the list {'.'.join(pattern)!r}" if pattern else ""))
    around = {level for each in chosen for level, _ in each.above()}
    others = [e.name for e in levels if e not in chosen and e not in around and len(e.owner) > 2]
    if others and not asked:
        reader.note(
            f"{name}: the lists {some(others)} were not read. "
            f"To read one, use {reader.flag('records', others[0])}."
        )
    cells = pd.concat([_frame(level, pattern) for level in chosen], ignore_index=True)
    return frame_table(name, cells.rename(columns=_valid), reader.limits)


def _is_timed(level: Level) -> bool:
    """Whether the records tell their own time, at least within a day that is named above."""
    if level.times or any(map(words.YEAR.make_up, level.columns)) or _is_bare(level):
        return True
    clocked = (re.match(TIME_OF_DAY, str(_first_of(own))) for own in level.columns.values())
    return words.any_in(" ".join(level.columns), words.HOUR, words.PERIOD, _PLACE) or any(clocked)


def _is_bare(level: Level) -> bool:
    """Whether the level is lists of values alone, long enough to be days."""
    return len(level.columns) == 1 and np.bincount(level.owner).max() >= _FEWEST_A_DAY


def _has_readings(level: Level) -> bool:
    dated = level.times or any(map(words.YEAR.make_up, level.columns))
    return bool(level.numeric and (dated or any(above.times for above, _ in level.above())))


def _has_load(level: Level) -> bool:
    """Whether the list could be of load, and is not of prices or gas."""
    return not all(is_foreign(f"{' '.join(level.path[-1:])} {name}") for name in level.numeric)


def _has_numbers(values: list[Any]) -> bool:
    sample = [_first_of(values), *values[:: len(values) // 50 + 1]]
    return any(re.fullmatch(r"-?\d[\d.,e-]*", str(value)) for value in sample)


def _frame(level: Level, pattern: list[str]) -> pd.DataFrame:
    """The level's own columns, and what names or dates it: from above, and in its path."""
    columns = {name: _column(values) for name, values in level.columns.items()}
    dated, length = bool(level.times), None
    for above, places in level.above():
        times = [] if dated else above.times
        for name, values in above.columns.items():
            key, first = _key(name), _first_of(values)
            if key == "utc_offset_seconds" and type(first) is int:
                offsets = [v if type(v) is int and abs(v) < DAY else 0 for v in values]
                columns["UTC offset"] = _column([*map(fixed_clock, offsets)])[places]
            elif not dated and re.fullmatch(r"PT\d{1,4}[HM]", str(first)):
                lengths = pd.to_timedelta([*map(str, values)], errors="coerce")
                length = lengths.total_seconds().to_numpy()[places]
            elif name in times or _describes(name, values):
                own = name if key in columns else key
                columns.setdefault(own, _column(values)[places])
        dated = dated or bool(times)
    frame = pd.DataFrame(columns, copy=False)
    frame = frame if level.times else _with_places(frame, level, length)
    keys = [key for key, usual in zip(level.path, pattern, strict=True) if usual == "*"]
    return frame.assign(channel=_valid(" ".join(keys))) if keys else frame


def _describes(name: str, values: list[Any]) -> bool:
    first, key = _first_of(values), _key(name)
    if _PAGING.search(name) or _is_time(name, first) or "units." in name:
        return False
    if words.any_in(key, words.IDENTIFIER, _NAMING, words.REGISTER):
        return type(first) is str or (type(first) is int and len(set(values)) > 1)
    return type(first) is str and not _has_numbers(values) and len(set(values)) > 1


def _with_places(frame: pd.DataFrame, level: Level, length: Any) -> pd.DataFrame:
    """Give a time or period to records that count from a start above them."""
    counting = next(filter(_PLACE.make_up, level.columns), None)
    if counting:
        number = pd.to_numeric(frame.pop(counting), errors="coerce").to_numpy(float)
    elif _is_bare(level):
        number = np.arange(len(frame)) - np.searchsorted(level.owner, level.owner) + 1.0
    else:
        return frame
    times = [name for name in frame if _is_time(name, _first_of(frame[name].iloc[:1].tolist()))]
    starts = sorted(times, key=lambda n: (words.END.occur_in(n), not words.START.occur_in(n)))
    if length is not None and starts and "T" in (first := str(frame[starts[0]].iloc[0])):
        start = pd.to_datetime(frame[starts[0]], format="ISO8601", utc=True, errors="coerce")
        if not re.search(r"T.*[-+Z]", first):
            start = start.dt.tz_localize(None)
        seconds = (number - 1) * length
        seconds[~(np.abs(seconds) < 1e9)] = np.nan
        return frame.drop(columns=times).assign(start=start + pd.to_timedelta(seconds, unit="s"))
    return frame.drop(columns=starts[1:]).assign(period=number)


def _column(values: list[Any]) -> Any:
    """Numbers if all are numbers, and otherwise text."""
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {int, float} or kinds == {str}:
            return pa.array(values, pa.large_string() if str in kinds else None).to_pandas().array
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    return pd.array([_valid(as_text(value)) for value in values], dtype="str")


def _valid(text: str) -> str:
    """Replace half characters, which JSON can spell and no text can hold."""
    return text.encode(errors="replace").decode()
