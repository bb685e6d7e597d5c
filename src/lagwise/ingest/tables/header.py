"""Finding the table among titles, units and blank rows, and joining one that comes in blocks."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Ints
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.dates import is_date, looks_like_date
from lagwise.ingest.tables.table import NoTableError, Table, as_text, unique_names

HEAD_ROWS = 200
"""How many rows are searched for the table's start."""
_COLUMNS_SEEN = 100
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
TIME_OF_DAY = r"\d\d?[:h]\d\d"
Rows = list[list[str]]
_DATE = re.compile(
    r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}|\d\d?(?:\w\w|\.)? (?:de )?[^\W\d]{3,}\.?,? (?:de )?\d{4}"
    r"|[^\W\d]{3,}\.? \d\d?(?:\w\w)?,? \d{4}|\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]|\b\d{8}\b"
)
_SUMMARY = words.Words("total totals totaal sum summe subtotal mean average max min page")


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


def find_header(name: str, rows: Rows, reader: Reader) -> tuple[Table, int, int]:
    """Find the header in the first `rows`, as stripped text, unless the user has named its row.

    Returns the table without its rows, the names' row (from 1, or 0), and the rows above the data.
    """
    reader.limits.check("columns", max(map(_width, rows), default=0), name)
    if any(sum(map(looks_like_date, row[-9:])) >= 7 for row in rows[:20]):
        raise NoTableError(f"{name} has a column for each date. Reshape it to a row for each.")
    (start, _), given = data_start(rows), reader.config.header_row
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
        names = unique_names([""] * max(map(_width, rows[start : start + 50])))
        return Table(name, pd.DataFrame(columns=names), {}, _prose(rows[:start])), 0, start

    units: list[str] = []
    if len(above) > 1 and _is_units(rows[above[-1]], rows[above[-2]]):
        units = rows[above.pop()]
    at = given - 1 if given else above[-1]
    names = list(rows[at])
    if at - 1 in above:
        names = _with_upper_row(names, rows[at - 1])
    unique = unique_names(names + [""] * (_width(units) - len(names)))
    title = _prose(rows[:at] + [rows[below] for below in range(at + 1, start) if below not in wide])
    below = dict(zip(unique, units, strict=False))
    return Table(name, pd.DataFrame(columns=unique), below, title), at + 1, start


def _prose(rows: Rows) -> list[str]:
    return [" ".join(filter(None, row)) for row in rows if any(row)]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_dated(row: list[str]) -> bool:
    if sum(map(bool, row)) < 2 and not "".join(row)[:1].isdigit():
        return False
    return any(map(looks_like_date, row[:12] + row[12:][-4:]))


def _is_clocked(row: list[str]) -> bool:
    """Whether a row starts with a time of day, whose date stands above its block."""
    return len(row) > 1 and re.match(TIME_OF_DAY, row[0]) is not None and not _is_dated(row)


def _is_numbered(row: list[str]) -> bool:
    """Whether a row starts with the number of an hour or period."""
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
    """Whether a row has a time in bare numbers. A header of hours has no such large one."""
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


@dataclass
class _Block:
    captions: list[str] = field(default_factory=list)
    header: list[str] | None = None


def join_blocks(table: Table, reader: Reader) -> Table:
    """`table` with a column for the dates or channels above its blocks, if it has such."""
    first = [as_text(cell) for cell in table.cells.iloc[0]] if len(table.cells) else []
    undated = _lacks_dates(table, first)
    key = 0 if undated else next((at for at, c in enumerate(first) if looks_like_date(c)), None)
    if key is None or len(first) < 2:
        return table
    keys = table.cells.iloc[:, key].astype("str").fillna("").str.strip()
    pattern = rf"{TIME_OF_DAY}|\d{{1,3}}(\.0)?[^\d\s./-]?$" if undated else r"(\w{3,9},? ){0,2}\d"
    if not undated and first[key][0].isdigit():
        pattern = r"\d"
    data = keys.str.match(pattern).to_numpy(dtype=bool)
    if not data.any() or (data.all() and not undated):
        return table
    blocks, owner = _blocks(table, data, key)
    cells, names = table.cells[data], table.columns
    added: dict[str, pd.Categorical] = {}
    if undated:
        if not (dates := _dates(blocks))[0]:
            return table
        added["date"] = pd.Categorical(dates)[owner]
        if len(set(dates)) == 1:
            reader.note(f"{table.name}: the date {dates[0]} was taken from above the table.")
    labels, shared = _channels(blocks, names, key)
    if _are_channels(labels, owner, pd.DataFrame({**added, "key": keys[data].array})):
        added["channel"], names = pd.Categorical(labels)[owner], shared
    if not added:
        return table
    reader.conclude("format", f"blocks, with the {' and '.join(added)} above each")
    cells = pd.concat([pd.DataFrame(added, index=cells.index), cells], axis=1)
    cells = cells.set_axis(unique_names([*added, *names]), axis=1)
    return replace(table, cells=cells, open_end=table.open_end and bool(data[-1]))


def _lacks_dates(table: Table, first: list[str]) -> bool:
    if not first or not re.fullmatch(rf"{TIME_OF_DAY}.*|[01]", first[0]):
        return False
    named = any(words.YEAR.make_up(name) or "date" in name.lower() for name in table.columns[1:])
    counted = any(re.fullmatch(r"\d{10,}(\.\d+)?", cell) for cell in first)
    stamped = any(looks_like_date(cell) or (len(cell) >= 8 and is_date(cell[:8])) for cell in first)
    return not (named or counted or stamped)


def _blocks(table: Table, data: np.ndarray, key: int) -> tuple[list[_Block], Ints]:
    """What stands above each block, and the block of each row of data."""
    opens = data & ~np.r_[True, data[:-1]]
    number = np.cumsum(opens)
    blocks = [_Block(list(table.title), table.columns), *(_Block() for _ in range(number[-1] + 1))]
    for before, row in zip(number[~data], table.cells[~data].to_numpy().tolist(), strict=True):
        cells, block = list(map(as_text, row)), blocks[before + 1]
        line = " ".join(filter(None, cells))
        if _is_header(cells, table.columns, key):
            block.header = cells
        elif line and (_date_in(line) or not _SUMMARY.occur_in(line)):
            block.captions.append(line)
    return blocks[:-1], number[data]


def _is_header(cells: list[str], names: list[str], key: int) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) < max(2, len(names) / 2) or any(map(_date_in, filled)):
        return False
    return bool(set(words.fold(cells[key]).split()) & set(words.fold(names[key]).split()))


def _date_in(line: str) -> str:
    return next(filter(is_date, _DATE.findall(line)), "")


def _dates(blocks: list[_Block]) -> list[str]:
    """Each block's nearest date above it, and if possible not that of the file's making."""
    dates = [""]
    for block in blocks:
        dated = [line for line in reversed(block.captions) if _date_in(line)]
        dates.append(_date_in(min(dated, key=words.BOOKKEEPING.occur_in, default="")) or dates[-1])
    return dates[1:]


def _channels(blocks: list[_Block], names: list[str], key: int) -> tuple[list[str], list[str]]:
    """What sets each block apart from the others, and the column names without that."""
    headers = list(dict.fromkeys(tuple(block.header) for block in blocks if block.header))
    shared = [_common([header[at] for header in headers], name) for at, name in enumerate(names)]
    usual = set(_words(words.fold(" ".join(shared))))
    apart = {
        header: " ".join(
            dict.fromkeys(w for w in _words(" ".join(header)) if words.fold(w) not in usual)
        )
        for header in headers
    }
    if len(headers) > 1 and shared[key] == names[key] and not any(map(_is_flow, apart.values())):
        return [""] * len(blocks), names  # Other tables, which happen to start alike.
    if sum(bool(block.header) for block in blocks) > 2:
        # Where blocks have headers, text without one is a spoilt row and no caption.
        blocks = [block if block.header else _Block() for block in blocks]
    said = [list(filter(None, map(_without_date, block.captions))) for block in blocks]
    # The first block also has the file's title above it.
    said[0] = said[0][-max(map(len, said[1:]), default=0) or len(said[0]) :]
    always = set.intersection(*map(set, filter(None, said))) if any(said) else set()
    labels, caption, header = [], "", ""
    for block, lines in zip(blocks, said, strict=True):
        header = apart[tuple(block.header)] if block.header else header
        caption = " ".join(line for line in lines if line not in always) or caption
        labels.append(header if len(headers) > 1 and not any(said[1:]) else f"{caption} {header}")
    spellings: dict[str, str] = {}
    labels = [spellings.setdefault(words.fold(label), label.strip()) for label in labels]
    return [label or names[-1] for label in labels], [name or "value" for name in shared]


def _common(cells: list[str], name: str) -> str:
    others = [_words(words.fold(cell)) for cell in cells if cell]
    kept = [word for word in _words(name) if all(words.fold(word) in cell for cell in others)]
    return " ".join(kept)


def _words(text: str) -> list[str]:
    return text.replace("(", " (").split()


def _is_flow(text: str) -> bool:
    kinds = (words.IMPORT, words.EXPORT, words.PRODUCTION, words.OTHER_UTILITY, words.TARIFF)
    return words.any_in(text, *kinds)


def _without_date(line: str) -> str:
    """A caption as a channel's name. One with a date is about its day, but for words of flow."""
    if _date_in(line):
        return " ".join(filter(_is_flow, re.findall(r"[^\W\d_]+", line)))
    return line.rpartition(": ")[2]


def _are_channels(labels: list[str], owner: Ints, times: pd.DataFrame) -> bool:
    """Whether blocks of different names cover the same times, and so are channels."""
    if len(set(labels)) < 2:
        return False
    channel = pd.factorize(np.array(labels))[0][owner]
    shared = len(times.assign(channel=channel).drop_duplicates()) - len(times.drop_duplicates())
    flows = {words.EXPORT.occur_in(label) for label in set(labels)}
    return len(flows) > 1 or bool(shared > max(4, np.bincount(channel).min() / 5))
