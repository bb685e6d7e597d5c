"""A table as its source holds it, and finding the columns that the user names."""

import fnmatch
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.config.data import Limits
from lagwise.errors import InputError, some, suggest
from lagwise.ingest.words import fold


class NoTableError(InputError):
    """A file or sheet holds no rows of data."""


@dataclass(frozen=True)
class Registers:
    """The names of a meter's registers, by flow."""

    imports: list[str]
    exports: list[str]
    columns: list[str]
    """The columns that name each row's register; none if the registers are columns."""
    meter: str | None = None
    """The column that names each row's meter, where a metering standard says so."""
    totals: bool = False
    """The standard calls the values running totals."""

    def read(self, flow: str | None) -> list[str]:
        """The registers that `flow` needs."""
        imports = [] if flow == "export" else self.imports
        return imports + ([] if flow in (None, "import") else self.exports)


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under their column names. The index holds the row numbers that an editor shows."""

    name: str
    cells: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    title: list[str] = field(default_factory=list)
    """The lines above the header."""
    separator: str | None = None
    open_end: bool = False
    """The text ends without a line break, so its last cell may have been cut short."""
    registers: Registers | None = None
    """What a metering standard says of its own table, so that nothing need be guessed."""
    _samples: dict[str, pd.Series] = field(default_factory=dict, init=False)

    @cached_property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def at(self, place: int | Bools) -> str:
        """Where the row in position `place` is, or the first of a mask, for a message."""
        return f"{self.name}, row {np.atleast_1d(self.cells.index[place])[0]:,}"

    def with_unit(self, column: str) -> str:
        """The column's name, and the unit that stands below it."""
        return f"{column} {self.units.get(column, '')}"

    def described(self, column: str) -> str:
        """The column's name and unit, and what a legend above the header says of it."""
        start = rf"[\W\d]*{re.escape(column)}\s*[:=]"
        return "\n".join([self.with_unit(column), *(t for t in self.title if re.match(start, t))])

    def keep(self, rows: Bools) -> Self:
        if rows.all():
            return self
        return replace(self, cells=self.cells[rows], open_end=self.open_end and bool(rows[-1]))

    def sample(self, column: str) -> pd.Series:
        """A few hundred of the column's filled cells, from all over the table."""
        if column not in self._samples:
            cells = self.cells[column]
            picked = _filled(cells.iloc[sample_places(len(cells))])
            if len(picked) < min(len(cells), 20):
                filled = _filled(cells)
                picked = filled.iloc[sample_places(len(filled))]
            self._samples[column] = picked
        return self._samples[column]


@lru_cache(maxsize=16)
def sample_places(length: int) -> Ints:
    """Positions to sample: the first and last, and a fixed scatter in step with no cycle."""
    if length <= 300:
        return np.arange(length)
    scatter = (np.arange(240) * 0.6180339887 % 1 * length).astype(np.intp)
    return np.unique(np.r_[:50, scatter, length - 10 : length])


def _filled(cells: pd.Series) -> pd.Series:
    return cells[by_text(cells, bool)] if cells.dtype.kind == "O" else cells.dropna()


def as_text(cell: object) -> str:
    """A cell as it would be typed: 7.0 from a workbook is 7."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell).strip()


def distinct(cells: pd.Series) -> tuple[Ints, list[str]]:
    """The different texts in `cells`, and which of them each cell is. A missing one is empty."""
    codes, values = pd.factorize(cells)
    return codes, [*map(as_text, values.tolist()), ""]


def by_text(cells: pd.Series, read: Callable[[str], object]) -> np.ndarray:
    """What `read` makes of each cell's text. It is asked once for each different one."""
    codes, texts = distinct(cells)
    return np.asarray(np.array([*map(read, texts)])[codes])


def tidy_name(text: str) -> str:
    """A name without the invisible differences that would make two of it."""
    return " ".join(re.sub("[\ufeff\u200b\x00]", "", unicodedata.normalize("NFC", text)).split())


def unique_names(names: Iterable[object]) -> list[str]:
    """Column names without stray spaces. Blank and repeated ones are numbered."""
    result: dict[str, None] = {}
    for place, name in enumerate(names, start=1):
        text = tidy_name(as_text(name)) or f"column {place}"
        result[f"{text} ({place})" if text in result else text] = None
    return list(result)


def matches(wanted: str, names: Sequence[str], *, partly: bool = True) -> list[str]:
    """The names that `wanted` could mean, by the strictest rule that finds any."""
    if wanted in names:
        return [wanted]
    key, folded = fold(wanted), {name: fold(name) for name in names}
    found = [name for name in names if folded[name] == key]
    if not found and "*" in key:
        return [n for n in names if fnmatch.fnmatchcase(folded[n], key.replace("[", "[[]"))]
    if found or not partly or not key:
        return found
    starting = [name for name in names if folded[name].startswith(key)]
    return starting or [name for name in names if key in folded[name]]


def find_columns(wanted: Sequence[str], table: Table, purpose: str) -> list[str]:
    """The columns that the user named for `purpose`. Only a `*` pattern may name several."""
    columns = []
    for name in wanted:
        found = matches(name, table.columns)
        if not found:
            hint = suggest(name, table.columns)
            raise InputError(f"{table.name} has no column {name!r} for {purpose}. {hint}")
        if len(found) > 1 and "*" not in name:
            raise InputError(
                f"{table.name}: {name!r} could be {some(found)}. Give {purpose} the whole name."
            )
        columns += found
    return list(dict.fromkeys(columns))


def frame_table(name: str, frame: pd.DataFrame, limits: Limits) -> Table:
    """A DataFrame as a table. Its index becomes columns, unless it only counts the rows."""
    limits.check("columns", frame.shape[1], name)
    if frame.empty:
        raise NoTableError(f"{name} has no rows of data.")
    index = frame.index
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        names = [level or ("time" if index.nlevels == 1 else "") for level in index.names]
        kept = frame.drop(columns=[level for level in index.names if level in frame.columns])
        frame = kept.reset_index(names=names, allow_duplicates=True)
    cells = frame.set_axis(unique_names(frame.columns), axis=1)
    for column, kind in cells.dtypes.items():
        if isinstance(kind, pd.PeriodDtype):
            cells[column] = cells[column].dt.start_time
        elif kind == np.object_ and not all(map(pd.api.types.is_hashable, cells[column])):
            cells[column] = cells[column].map(as_text)  # Lists and objects, as of a JSON column.
    return Table(name, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))
