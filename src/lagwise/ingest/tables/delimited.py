"""Decoding text, and reading CSV and its kin into a table."""

import codecs
import csv
import io
import itertools
import json
import re
from contextlib import suppress
from dataclasses import replace

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.dates import looks_like_date
from lagwise.ingest.tables.header import HEAD_ROWS, Rows, data_start, find_header
from lagwise.ingest.tables.table import NoTableError, Table

SEPARATORS = {";": "semicolon", "\t": "tab", "|": "|", ",": "comma", " ": "space"}
_HEAD_BYTES = 2_000_000
_CODE_PAGES = ("cp1252", "cp949", "cp932", "gb18030", "cp950", "cp1250", "cp1251")
_TELLING = (words.TIME, words.HOUR, words.LOAD, words.TEMPERATURE, words.FORECAST)


def read_delimited(name: str, content: bytes, reader: Reader) -> Table:
    """Read delimited UTF-8 text, finding its separator and header unless the config has them."""
    _refuse_other_formats(name, content)
    content = content.replace(b"\x00", b"")
    if b"\n" not in content[:_HEAD_BYTES]:
        content = content.replace(b"\r", b"\n")
    if b"\r\r\n" in content[:_HEAD_BYTES]:
        content = content.replace(b"\r\r\n", b"\r\n")
    if re.match(rb'(?:"(?:[^"\n]|"")*"\r?\n){3}', content):  # A spreadsheet held it in one column.
        content = re.sub(rb'(?m)^"|"(?=\r?$)|"(")', rb"\1", content)
    separator = reader.config.separator or _guess_separator(_head(content))
    if separator == " ":
        content = re.sub(rb"(?m)^ +| +(?=\r?$)|(?<= ) +", b"", content)
    elif f'{separator} "'.encode() in content[:_HEAD_BYTES]:
        content = content.replace(f'{separator} "'.encode(), f'{separator}"'.encode())
    rows, ends = _split(lines := _head(content), separator)
    try:
        table, header_row, skip = find_header(name, rows, reader)
    except NoTableError as error:
        hint = f" Is {separator!r} its separator? Set it with {reader.flag('separator', 'X')}."
        raise NoTableError(f"{error}{hint if reader.config.separator else ''}") from None
    reader.guess("separator", separator)
    reader.guess("header_row", header_row)
    reader.conclude("format", f"text, separated by {SEPARATORS.get(separator, separator)}")

    skipped = ends[skip - 1] if skip else 0
    start = sum(map(len, lines[:skipped]))
    widths = [len(row) for row in rows[skip:] if any(row)]
    width = max(set(widths), key=widths.count)
    stop, open_end = _whole_lines(content, start, separator, width)
    if stop < len(content) and re.search(rb"\d", content[stop : stop + 12]):
        reader.warn(f"{name}: the last line is cut short, and was left out.")
    count = content.count(b"\n", start, stop)
    padding = count * width - len(content)  # Short rows are filled up.
    reader.limits.check("unpacked_mb", 8 * padding, name)
    body = pa.py_buffer(content).slice(start, stop - start)
    cells = _parse(name, body, separator, width, skipped + 1)
    if len(cells) < count:
        _refuse_swallowed_rows(name, cells)
    cells = _named(name, cells, table.columns, reader)
    return replace(table, cells=cells, separator=separator, open_end=open_end)


def _refuse_other_formats(name: str, content: bytes) -> None:
    head = content[:2000].lstrip()
    if not head:
        raise NoTableError(f"{name} is empty. If it is being written, run again when it is whole.")
    binary = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50
    if re.match(rb"<[?!a-zA-Z][^>]*>\s*[<\r\n]|%PDF", head) or binary:
        raise NoTableError(
            f"{name} is not a table: it looks like a web page, a binary file, or XML that is not "
            "Green Button. Export the data as CSV, xlsx, JSON or Parquet."
        )


def _head(content: bytes) -> list[bytes]:
    return list(itertools.islice(io.BytesIO(content[:_HEAD_BYTES]), HEAD_ROWS))


def _split(lines: list[bytes], separator: str) -> tuple[Rows, list[int]]:
    """The rows, and the line on which each ends: a quoted name may hold a line break."""
    reader = csv.reader((line.decode(errors="replace") for line in lines), delimiter=separator)
    rows, ends = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append([cell.strip() for cell in row])
            ends.append(reader.line_num)
    return rows, ends


def _guess_separator(lines: list[bytes]) -> str:
    """The first separator that gives dated rows of numbers. The comma, often decimal, is late."""
    scores = {}
    for separator in SEPARATORS:
        if sum(separator.encode() in line for line in lines[-20:]) * 2 >= len(lines[-20:]):
            rows, _ = _split(lines, separator)
            start, numbers = data_start(rows)
            scores[separator] = start >= 0 and len(rows[start]) > 1
            if scores[separator] and numbers:
                return separator
    present = [mark for mark in SEPARATORS if any(mark.encode() in line for line in lines)]
    found = [mark for mark in present if data_start(_split(lines, mark)[0])[1]]
    return next(iter(found or [mark for mark in scores if scores[mark]]), ",")


def _whole_lines(content: bytes, start: int, separator: str, width: int) -> tuple[int, bool]:
    """Where the whole lines end, and whether the last cell before that may be incomplete."""
    last = max(start, content.rfind(b"\n") + 1)
    line = content[last:].decode(errors="replace")
    if not line or line.endswith("\r"):
        return len(content), False
    if line.count('"') % 2 or len(_cells(line, separator)) < width:
        return last, False
    return len(content), not line.endswith('"')


def _cells(line: str, separator: str) -> list[str]:
    rows, _ = _split([line.encode()], separator)
    return rows[0] if rows else []


def _parse(name: str, body: pa.Buffer, separator: str, width: int, first: int) -> pd.DataFrame:
    """All cells as text, under column numbers. `first` is the number of the first row."""
    ragged: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = _cells(row.text, separator)
        return "skip"

    if body.size == 0:
        raise NoTableError(f"{name} has no whole row of data. Run again when it is complete.")
    names = [str(place) for place in range(width)]
    try:
        parsed = pyarrow.csv.read_csv(
            body,
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        raise InputError(f"{name} has a quote that is never closed. Mend or remove it.") from None
    cells = parsed.to_pandas().set_axis(range(width), axis=1)
    if ragged:
        cells.index = np.delete(np.arange(len(cells) + len(ragged)), list(ragged))
        # A long line of prose is a footer, however many separators it has.
        dated = {
            at: row[: width + 20] if len(row) < width or any(map(looks_like_date, row)) else row[:1]
            for at, row in ragged.items()
        }
        longest = max(map(len, dated.values()))
        padded = [row + [""] * (longest - len(row)) for row in dated.values()]
        others = pd.DataFrame(padded, index=list(dated), dtype="str")
        cells = pd.concat([cells, others]).sort_index().fillna("")
    cells.index += first
    return cells


def _refuse_swallowed_rows(name: str, cells: pd.DataFrame) -> None:
    for column in cells:
        long = cells[column][cells[column].str.len() > 30]
        for row in long.index[long.str.contains(r"\n\"?\d+[-./]\d+[-./]\d+")]:
            raise InputError(f"{name}, row {row:,}: a quote is not closed. Mend or remove it.")


def _named(name: str, cells: pd.DataFrame, names: list[str], reader: Reader) -> pd.DataFrame:
    for column in cells.columns[len(names) :]:
        for row in cells.index[cells[column].str.contains(r"^\s*-?\d")]:
            raise InputError(
                f"{name}, row {row:,} has more cells than the header has names "
                f"({len(names)}). Put numbers that hold the separator in quotes, or name the "
                f"header's row with {reader.flag('header_row', 'N')}."
            )
    return cells.iloc[:, : len(names)].set_axis(names[: cells.shape[1]], axis=1)


def to_utf8(name: str, content: bytes, reader: Reader) -> bytes:
    """Convert text to UTF-8. What is plainly Unicode is read so, whatever the config says."""
    encoding = json.detect_encoding(content).removesuffix("-sig")
    if encoding == "utf-8" and content.isascii():
        reader.conclude("encoding", "ASCII")
        return content
    if (text := _decode(content, encoding)) is None:
        text = _decode(content, encoding := reader.config.encoding or _code_page(content))
    if text is None:
        raise InputError(
            f"{name} is not {encoding} text. Give its encoding, for example "
            f"{reader.flag('encoding', 'cp1252')}."
        )
    reader.guess("encoding", encoding)
    reader.conclude("encoding", encoding)
    return text.replace("\ufeff", "").encode()


def _decode(content: bytes, encoding: str) -> str | None:
    with suppress(UnicodeError):  # Not final: a file that is being written may end in a character.
        return codecs.getincrementaldecoder(encoding)().decode(content, final=False)
    return None


def _code_page(content: bytes) -> str:
    """Guess the encoding of text that is not Unicode, first from the words of this field.

    A load file has too few words for charset-normalizer alone, which reads `Temp °C` as Korean.
    """
    lines = (content[:200_000] + b"\n" + content[-2000:].partition(b"\n")[2]).splitlines()
    sample = b"\n".join([line for line in lines if not line.isascii()][:50])
    texts = {name: text for name in _CODE_PAGES if (text := _decode(sample, name)) is not None}

    def known_words(encoding: str) -> int:
        foreign = re.findall(r"[^\W\d_]*[^\x00-\x7f][^\W\d_]*", texts[encoding])
        return sum(kind.occur_in(w) for w in set(foreign) if len(w) > 1 for kind in _TELLING)

    if texts and known_words(best := max(texts, key=known_words)):
        return best
    if "cp1252" in texts and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"  # Accents and signs stand alone or in pairs.
    match = charset_normalizer.from_bytes(sample, cp_isolation=list(texts)).best()
    return match.encoding if match else "latin-1"
