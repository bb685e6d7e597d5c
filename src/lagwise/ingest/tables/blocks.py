"""Tables that come in blocks, with a date or a channel above each, as one table."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import is_date, looks_like_date
from lagwise.ingest.tables.header import TIME_OF_DAY
from lagwise.ingest.tables.table import Places, Table, as_text, unique_names

_DATE = re.compile(
    r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}|\d\d?(?:\w\w|\.)? (?:de )?[^\W\d]{3,}\.?,? (?:de )?\d{4}"
    r"|[^\W\d]{3,}\.? \d\d?(?:\w\w)?,? \d{4}|\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]|\b\d{8}\b"
)
_SUMMARY = words.Words("total totals totaal sum summe subtotal mean average max min page")
_FLOWS = (words.IMPORT, words.EXPORT, words.PRODUCTION, words.OTHER_UTILITY, words.TARIFF)


@dataclass
class _Block:
    captions: list[str] = field(default_factory=list)
    header: list[str] | None = None


def join_blocks(table: Table, findings: Findings) -> Table:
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
            findings.note(f"{table.name}: the date {dates[0]} was taken from above the table.")
    labels, shared = _channels(blocks, names, key)
    if _are_channels(labels, owner, pd.DataFrame({**added, "key": keys[data].array})):
        added["channel"], names = pd.Categorical(labels)[owner], shared
    if not added:
        return table
    findings.conclude("format", f"blocks, with the {' and '.join(added)} above each")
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


def _blocks(table: Table, data: np.ndarray, key: int) -> tuple[list[_Block], Places]:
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
    return any(kind.occur_in(text) for kind in _FLOWS)


def _without_date(line: str) -> str:
    """A caption as a channel's name. One with a date is about its day, but for words of flow."""
    if _date_in(line):
        return " ".join(filter(_is_flow, re.findall(r"[^\W\d_]+", line)))
    return line.rpartition(": ")[2]


def _are_channels(labels: list[str], owner: Places, times: pd.DataFrame) -> bool:
    """Blocks of different names are channels if they cover the same times."""
    if len(set(labels)) < 2:
        return False
    channel = pd.factorize(np.array(labels))[0][owner]
    shared = len(times.assign(channel=channel).drop_duplicates()) - len(times.drop_duplicates())
    flows = {words.EXPORT.occur_in(label) for label in set(labels)}
    return len(flows) > 1 or bool(shared > max(4, np.bincount(channel).min() / 5))
