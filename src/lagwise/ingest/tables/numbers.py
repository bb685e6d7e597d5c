"""Numbers as they are written: decimal commas, thousands and missing markers."""

import re
from numbers import Number

import numpy as np
import pandas as pd
import pyarrow as pa

from lagwise.arrays import Floats, Ints
from lagwise.errors import some
from lagwise.ingest.findings import AmbiguousError, Reader
from lagwise.ingest.tables.table import Table, as_text, sample_places

UNREADABLE = np.inf
"""Stands for a cell that has digits but is no number, until its series is known."""
MARK_NAMES = {".": "point", ",": "comma"}
_MARKERS = re.compile(
    r"[-–—.?*x ]*|#?n[/.]?[ade]\.?|nan|null|none|nil|missing|empty|not available|no data|"
    r"unavailable|unknown|\\n|k\.a\."
)
TRUTHS = {
    **dict.fromkeys(["true", "yes", "y", "t", "wahr", "ja", "vrai", "oui"], 1.0),
    **dict.fromkeys(["false", "no", "n", "f", "falsch", "nein", "faux", "non"], 0.0),
}
_SPACES = "[ '’\u00a0\u202f\u2009]"
_UNIT = r"\s*([kMGT]?Wh?|°\s?[CF]?|℃|%)$"
_NUMERIC = re.compile(rf"[-+−(]?[.,]?\d([\d.,]|{_SPACES})*([eE][-+]?\d+)?[-)]?({_UNIT})?")
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_PATTERNS = {
    ".": r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{2,3})*\.\d{3})(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}
"""A number, by its decimal mark."""


def is_numeric(sample: pd.Series) -> bool:
    """Whether a column holds numbers, once the missing markers are put aside."""
    if sample.dtype.kind != "O":
        return sample.dtype.kind in "iuf" and len(sample) > 0
    texts = [*map(as_text, sample.tolist())]
    others = [text for text in texts if not _NUMERIC.fullmatch(text)]
    return len(texts) - len(others) > sum(not _MARKERS.fullmatch(text.lower()) for text in others)


def rough_numbers(table: Table, columns: list[str]) -> Floats:
    """The first rows of some columns, to compare them. What is no number counts as zero."""
    head = table.keep(np.arange(len(table.cells)) < 2000)
    try:
        values = [read_numbers(head, name, Reader()) for name in columns]
    except AmbiguousError:
        values = [read_numbers(head, name, Reader().given(decimal=".")) for name in columns]
    return np.nan_to_num(np.column_stack(values), posinf=0)


def read_numbers(table: Table, column: str, reader: Reader) -> Floats:
    """The column's values: NaN where missing, `UNREADABLE` where garbled."""
    cells = table.cells[column]
    values, typed = np.full(len(cells), np.nan), np.full(len(cells), cells.dtype.kind in "iufb")
    if cells.dtype == object:
        typed[:] = [isinstance(cell, Number) for cell in cells]
    # Through text, so that a float32 0.1 does not become 0.10000000149.
    exact = cells[typed].astype("str") if cells.dtype == np.float32 else cells[typed]
    values[typed] = exact.astype("float64").replace([np.inf, -np.inf], np.nan) if len(exact) else 0
    if not typed.all():
        values[~typed] = _from_text(cells[~typed].astype("str").fillna(""), table, reader)
    for marker in reader.config.missing:
        if re.fullmatch(r"-?\d+([.,]\d+)?", marker):
            values[values == float(marker.replace(",", "."))] = np.nan
    return values


def _from_text(texts: pd.Series, table: Table, reader: Reader) -> Floats:
    texts = texts.str.strip()
    if all(text.lower() in TRUTHS for text in texts.iloc[:50] if text):
        truths = texts.str.lower().map(TRUTHS).astype(float)
        if (truths.notna() | (texts == "")).all():
            return np.array(truths, dtype=float)
    texts, markers = _tidy(texts), reader.config.missing
    marked = np.flatnonzero(texts.str.contains("[.,]"))
    decimal = reader.config.decimal or _guess_decimal(texts, marked, table, reader)
    readable = texts.str.match(_PATTERNS[decimal]).to_numpy()
    if readable[marked].any():
        reader.conclude("numbers", f"decimal {MARK_NAMES[decimal]}")
    plain = texts.where(readable).str.replace("," if decimal == "." else ".", "")
    plain = plain if decimal == "." else plain.str.replace(",", ".")
    values = np.array(pa.array(plain).cast(pa.float64()))
    if not readable.all():
        bad = texts[~readable]
        garbled = bad.str.contains(r"\d") & ~bad.str.startswith("#") & ~bad.isin(markers)
        values[~readable] = np.where(garbled, UNREADABLE, np.nan)
        words = [word for word in bad[~garbled].unique() if word not in markers]
        if odd := [word for word in words if not _MARKERS.fullmatch(word.lower())]:
            reader.warn(f"{table.name}: {some(odd)} in {bad.name!r} read as missing.", kind="words")
    return values


def _tidy(texts: pd.Series) -> pd.Series:
    """Without spaces between thousands, a unit, and the accountant's ways to write a minus."""
    unusual = texts.str.contains(r"[^-\d.,]|\d-$")
    if not unusual.any():
        return texts
    odd = texts[unusual].str.normalize("NFKC").str.replace("−", "-")
    if odd.str.extract(rf"\d{_UNIT}")[0].nunique() == 1:
        odd = odd.str.replace(rf"(\d){_UNIT}", r"\1", regex=True)
    for _ in range(2):
        odd = odd.str.replace(rf"(\d){_SPACES}(\d{{3}})", r"\1\2", regex=True)
    odd = odd.str.replace(r"^\(([\d.,]+)\)$", r"-\1", regex=True)
    tidy = texts.copy()
    tidy[unusual] = odd.str.replace(r"^([\d.,]+)-$", r"-\1", regex=True).to_numpy()
    return tidy


def _votes(texts: pd.Series) -> str | None:
    """The decimal mark shown by the cells that can be read in only one way."""
    point, comma = (len([*filter(re.compile(_PATTERNS[m]).match, texts.tolist())]) for m in ".,")
    return None if point == comma else "." if point > comma else ","


def _guess_decimal(texts: pd.Series, marked: Ints, table: Table, reader: Reader) -> str:
    """Guess the decimal mark. `marked` are the places of the `texts` with a point or a comma."""
    if not (decimal := _votes(texts.iloc[marked[sample_places(len(marked))]])):
        either = (rest := texts.iloc[marked]).str.match(_EITHER)
        if not (decimal := _votes(rest[~either])) and not either.any():
            return "."
        decimal = decimal or _settle(rest[either], texts, table, reader)
    reader.guess("decimal", decimal)
    return decimal


def _settle(either: pd.Series, texts: pd.Series, table: Table, reader: Reader) -> str:
    """Decide on numbers like 1.234, from the bare numbers beside them or the other columns."""
    example = either.iloc[0]
    mark, other = (".", ",") if "." in example else (",", ".")
    # 987 beside 1.023 shows thousands; 1234 beside 4.987 shows decimals.
    largest = texts[texts.str.fullmatch(r"-?\d+")].astype(float).abs().max()
    leading = either.iloc[sample_places(len(either))].str[:-4].astype(float).abs().min()
    if largest >= 1000:
        return mark
    if largest >= 500 and leading < 10:
        return other
    for column in table.columns:
        sample = pd.Series([c for c in table.sample(column) if isinstance(c, str)], dtype="str")
        if is_numeric(sample) and (decimal := _votes(_tidy(sample.str.strip()))):
            return decimal
    dotted = any(re.match(r"\d\d?\.\d\d?\.\d", as_text(cell)) for cell in table.cells.iloc[0])
    if mark == "." and (table.separator == "," or not (dotted or table.separator == ";")):
        return "."
    if mark == "," and table.separator in (",", ";"):
        usual, unusual = (".", ",") if table.separator == "," else (",", ".")
        reader.warn(
            f"{table.name}: {example} was read as "
            f"{example.replace(',', '' if usual == '.' else '.')}, as is usual with this "
            f"separator. If that is wrong, use {reader.flag('decimal', MARK_NAMES[unusual])}.",
            kind="decimal",
        )
        return usual
    raise AmbiguousError(
        f"{table.name}, row {either.index[0]:,}: {example} could be {example.replace(mark, '')} or "
        f"{example.replace(mark, '.')}. Name the decimal mark: {reader.flag('decimal', 'point')} "
        f"or {reader.flag('decimal', 'comma')}.",
        "decimal",
    )


def seems_cut(last: str, earlier: list[str]) -> bool:
    """Whether `last` has fewer digits, before or after the mark, than the `earlier` cells."""
    shapes = [re.sub(r"\d", "0", text.lstrip("-")) for text in earlier if _NUMERIC.fullmatch(text)]
    shape = re.sub(r"\d", "0", last.lstrip("-"))
    if not shapes or not shape.startswith("0"):
        return False
    rests = [other[len(shape) :] for other in shapes if other.startswith(shape)]
    if sum(map(bool, rests)) >= 0.97 * len(shapes) or shape[-1] in ".,":
        return True
    # Trailing zeros are often dropped, so fewer decimals prove less than none at all.
    if sum(rest[:1] in (".", ",") for rest in rests) > len(shapes) / 2:
        return True
    if shape.strip("0"):
        return False
    before = next(text for text in reversed(earlier) if _NUMERIC.fullmatch(text))
    # 987 may follow 1023, but 102 is what is left of the next such value.
    digits = re.split(r"[.,]\d{1,2}$|\.\d+$", before.lstrip("-"))[0]
    return len(digits) > len(shape) and int(last.lstrip("-")) * 3 < int(re.sub(r"\D", "", digits))
