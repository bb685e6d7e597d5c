"""Finding the column names and the first row of data among title, unit and blank rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from lagwise.config.data import Limits
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.tables.dates import looks_like_date
from lagwise.ingest.tables.table import unique_names

HEAD_ROWS = 200
"""How many rows are searched for the table's start."""
_COLUMNS_SEEN = 100
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
TIME_OF_DAY = r"\d\d?[:h]\d\d"
Rows = list[list[str]]


class NoTableError(InputError):
    """A file or sheet holds no rows of data."""


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: dict[str, str]
    row: int
    """The row of the names, counted from 1; 0 if there is none."""
    skip: int
    """How many rows precede the data."""
    title: list[str]


def data_start(rows: Rows) -> tuple[int, int]:
    """Where the first substantial run of dated rows starts, and the numbers in the longest."""
    dated, clocked = _first_run(rows, _is_dated), _first_run(rows, _is_clocked)
    # Above a block of times of day, a caption with the date may hold a number too.
    if clocked[1] >= 12 and clocked[1] > 4 * dated[1]:
        return clocked
    for found in (dated, _first_run(rows, _is_numeric), clocked):
        if found[1]:
            return found
    if (numbered := _first_run(rows, _is_numbered))[1] >= 40:
        return numbered
    return next(((at, 0) for at, row in enumerate(rows) if _is_dated(row)), (-1, 0))


def _first_run(rows: Rows, is_data: Callable[[list[str]], bool]) -> tuple[int, int]:
    runs: dict[int, int] = {}
    start = None
    for place, row in enumerate(rows):
        if is_data(row):
            start = place if start is None else start
            runs[start] = runs.get(start, 0) + sum(map(_is_number, row[:_COLUMNS_SEEN]))
        elif any(row) and not (start is not None and _is_spoilt(row, rows[start])):
            start = None
    most = max(runs.values(), default=0)
    return next((at for at, count in runs.items() if count >= min(most / 4, 20)), -1), most


def find_header(name: str, rows: Rows, given: int | None, limits: Limits) -> Header:
    """`rows` are the first rows as stripped text; `given` is the user's header row."""
    limits.check("columns", max(map(_width, rows), default=0), name)
    start, _ = data_start(rows)
    while start > 1 and _is_spoilt(rows[start - 1], rows[start]):
        start -= 1
    if given and not (given <= start and _fills(rows[given - 1], _width(rows[start]))):
        after, _ = data_start(rows[given:])
        found = after >= 0 and not _is_dated(rows[given - 1]) and any(rows[given - 1])
        # Title rows come and go. A row that cannot hold names is not taken for them.
        start, given = (given + after, given) if found else (start, None)
    if start < 0:
        raise NoTableError(
            f"{name} has no rows with a time and a number in its first {HEAD_ROWS} rows. "
            "Lagwise reads tables with one or more columns for the time and one for the load."
        )
    width = _width(rows[start])
    wide = [at for at in range(start) if _fills(rows[at], width)]
    if _is_clocked(rows[start]):
        wide = [at for at in wide if not any(map(looks_like_date, rows[at]))]
    above = list(wide)
    if given == 0 or not (above or given):
        widest = max(map(_width, rows[start : start + 50]))
        return Header(unique_names([""] * widest), {}, 0, start, _prose(rows[:start]))

    units: list[str] = []
    if len(above) > 1 and _is_units(rows[above[-1]], rows[above[-2]]):
        units = rows[above.pop()]
    at = given - 1 if given else above[-1]
    names = list(rows[at])
    if at - 1 in above:
        names = _with_upper_row(names, rows[at - 1])
    unique = unique_names(names + [""] * (_width(units) - len(names)))
    title = _prose(rows[:at] + [rows[below] for below in range(at + 1, start) if below not in wide])
    return Header(unique, dict(zip(unique, units, strict=False)), at + 1, start, title)


def _prose(rows: Rows) -> list[str]:
    return [" ".join(filter(None, row)) for row in rows if any(row)]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_dated(row: list[str]) -> bool:
    if sum(map(bool, row)) < 2 and not "".join(row)[:1].isdigit():
        return False
    return any(map(looks_like_date, row[:12] + row[12:][-4:]))


def _is_clocked(row: list[str]) -> bool:
    """A row with a time of day, whose date stands above its block."""
    return len(row) > 1 and re.match(TIME_OF_DAY, row[0]) is not None and not _is_dated(row)


def _is_numbered(row: list[str]) -> bool:
    """The same, with the number of an hour or period."""
    return len(row) > 1 and row[0].isdecimal() and len(row[0]) < 4 and _is_number(row[1])


def _is_spoilt(row: list[str], model: list[str]) -> bool:
    """Whether `row` is data like `model` but for a blank or garbled time, and so is no header."""
    if len(row) != len(model) or not any(map(_is_number, row)):
        return False
    numbers = [cell for cell in row if _is_number(cell)]
    # A header of numbered hours or meters may leave the time's column unnamed.
    if len(numbers) > 1 and not row[0]:
        return False
    pairs = zip(row, model, strict=True)
    return all(re.search(r"\d", cell) for cell, usual in pairs if cell and usual[:1].isdigit())


def _is_numeric(row: list[str]) -> bool:
    """A row whose time is in bare numbers. A header of hours 1 to 24 has no such large one."""
    numbers = [cell for cell in row[:_COLUMNS_SEEN] if _is_number(cell)]
    if not any(_YEAR.match(cell) or len(cell) > 4 for cell in numbers):
        return False
    return len(numbers) >= 2 or len(numbers[0]) >= 6


def _width(row: list[str]) -> int:
    return max((place for place, cell in enumerate(row, start=1) if cell), default=0)


def _fills(row: list[str], width: int) -> bool:
    """Whether the row has enough cells to name a table of this width."""
    filled = sum(map(bool, row))
    return filled >= max(2, width / 2) or (filled == 1 and 1 < _width(row) == width <= 3)


def _is_units(row: list[str], above: list[str]) -> bool:
    cells = [words.fold(cell) for cell in row if cell]
    units = sum(words.UNIT.fullmatch(cell) is not None for cell in cells)
    labelled = bool(row[0]) and not words.TIME.occur_in(row[0])
    return units >= len(cells) - labelled and _width(above) >= _width(row)


def _with_upper_row(names: list[str], upper: list[str]) -> list[str]:
    """Complete blank and repeated names from the row above, whose cells may be merged."""
    result, group = [], ""
    for name, over in zip(names, upper + [""] * len(names), strict=False):
        group = over or group
        repeated = name and names.count(name) > 1
        result.append(f"{group} {name}" if repeated else name or over)
    return result
