"""Finding a meter's registers where a column names the register of each row."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.flows import Registers
from lagwise.ingest.findings import Findings
from lagwise.ingest.quantities import Kind, is_tariff, kind_of, without_tariff
from lagwise.ingest.tables.table import Channels, Places, Table, distinct, find_columns, matches
from lagwise.ingest.time.timed import REGISTER, Timed

_MOST_REGISTERS = 24
Sides = tuple[list[str], list[str]]
"""The registers of import, and those of export."""


def stated_channels(timed: list[Timed]) -> Channels | None:
    """What the files say of their channels, if all follow one metering standard."""
    stated = [each.table.channels for each in timed if each.table.channels]
    if len(stated) < len(timed) or len({each.meter for each in stated}) > 1:
        return None
    return replace(
        stated[0],
        imports=sorted({name for each in stated for name in each.imports}),
        exports=sorted({name for each in stated for name in each.exports}),
    )


def registers_in_rows(
    timed: list[Timed], config: DataConfig, findings: Findings
) -> tuple[list[Timed], Registers | None]:
    """The rows of the registers that are read, each with its register's place among those."""
    channels = stated_channels(timed)
    columns = find_columns(config.register_column, timed[0].table, "data.register_column")
    if not columns and channels:
        chosen = matches(channels.column, [config.series_column or "", *config.where], partly=False)
        columns = [] if chosen else [channels.column]
    elif not columns:
        columns = _register_columns(timed, config)
    if not columns:
        return timed, None
    rows = [_names(each.table, columns) for each in timed]
    held = sorted({name for _, names in rows for name in names if name})
    guess = (channels.imports, channels.exports) if channels else _sides(_usual(rows), columns)
    given = config.imports or config.exports
    if guess is None and not (given or config.register_column):
        return timed, None
    registers = Registers(*_as_configured(guess or ([], []), held, config, findings), columns)
    if not channels:
        findings.guess("register_column", columns)
        findings.guess("imports", registers.imports)
        findings.guess("exports", registers.exports)
    wanted, kept = registers.read(config.flow), []
    for each, (codes, names) in zip(timed, rows, strict=True):
        place = np.array([wanted.index(n) if n in wanted else -1 for n in names], "i2")[codes]
        numbered = replace(each, times=each.times.assign(**{REGISTER: place}))
        kept += [numbered.keep(place >= 0)] if (place >= 0).any() else []
    if not kept:
        side, other = ("export", "import") if config.flow == "export" else ("import", "export")
        instead = f", or read the {other} with {findings.flag('flow', other)}"
        raise InputError(
            f"{timed[0].table.name} has no register of {side}, only {some(held, 12)}. Name it with "
            f"{findings.flag(side + 's', 'NAME')}{instead if registers.read(other) else ''}."
        )
    return kept, registers


def _as_configured(guess: Sides, held: list[str], config: DataConfig, findings: Findings) -> Sides:
    """A register that the config names may be absent today, as the day rate is at a weekend."""
    imports, exports = (
        list(
            dict.fromkeys(n for name in given for n in matches(name, held, partly=False) or [name])
        )
        for given in (config.imports, config.exports)
    )
    if imports and not guess[0] and not set(imports) & set(held):
        raise InputError(f"data.imports: no row has {imports[0]!r}. {suggest(imports[0], held)}")
    others = [[name for name in side if name not in imports + exports] for side in guess]
    for key, named, new in zip(("imports", "exports"), (imports, exports), others, strict=True):
        if named and new:
            findings.warn(
                f"data.{key} does not name {some(new)}, which was left out. To count it, use "
                f"{findings.flag(key, named + new)}."
            )
    known = imports + exports + guess[0] + guess[1]
    if unread := [name for name in held if name not in known]:
        findings.note(f"Left out {some(unread)}, as neither import nor export of active energy.")
    return imports or others[0], exports or others[1]


def _register_columns(timed: list[Timed], config: DataConfig) -> list[str]:
    """The columns of text in which flows or tariffs are named: at most one of the flows."""
    given = config.imports or config.exports
    if given and all(matches(name, roles.measured_columns(timed[0], [])) for name in given):
        return []
    if given and (column := roles.column_holding(timed, given[:1])):
        return [column]
    flows, rates = [], []
    for column, held in _few_names(timed, config):
        coded = words.REGISTER.occur_in(column)
        kinds = {kind_of(text, coded=coded) for text in held}
        circuits = any(map(words.EXTRA_CIRCUIT.occur_in, held))
        if Kind.FED_IN in kinds or (coded and Kind.DRAWN in kinds) or circuits:
            flows += [column] if _sides(held, [column]) else []
        elif _are_rates(held, coded=coded):
            rates.append(column)
    # A tariff that only labels each interval divides nothing. Sensors log at their own moments.
    if flows or any(map(words.IDENTIFIER.occur_in, rates)):
        return flows[:1] + rates
    shared = rates and any(each.times["wall"].duplicated().mean() > 0.01 for each in timed)
    return rates if shared else []


def _few_names(timed: list[Timed], config: DataConfig) -> Iterator[tuple[str, list[str]]]:
    """The columns that hold a few names and are not known to name series, with those names."""
    table = timed[0].table
    for column in roles.other_columns(timed[0]):
        sample = table.sample(column)
        if (
            sample.dtype.kind == "O"
            and sample.nunique() <= _MOST_REGISTERS
            and all(column in each.table.columns for each in timed)
            and not (words.UNIT_COLUMN.make_up(column) or words.QUALITY.occur_in(column))
            and not matches(config.series_column or "", [column], partly=False)
        ):
            held = _usual([_names(each.table, [column]) for each in timed])
            chosen = any(matches(name, held, partly=False) for name in config.series)
            if 1 < len(held) <= _MOST_REGISTERS and not chosen:
                yield column, held


def _sides(names: list[str], columns: list[str]) -> Sides | None:
    """None if these names are not one meter's."""
    coded = any(map(words.REGISTER.occur_in, columns))
    kinds = {name: kind_of(name, coded=coded) for name in names}
    exports = [name for name in names if kinds[name] is Kind.FED_IN]
    extra = [name for name in names if words.EXTRA_CIRCUIT.occur_in(name)]
    imports = [n for n in names if kinds[n] in (Kind.DRAWN, Kind.UNSAID) and n not in extra]
    if any(kinds[name] is Kind.DRAWN for name in imports):
        imports = [name for name in imports if not words.DERIVED.occur_in(name)]
    sides = []
    for side in (imports, exports):
        totals = [name for name in side if without_tariff(name).endswith(" total")]
        side = totals if len(totals) == 1 else side
        if len(side) > 1 and not _are_rates(side, coded=coded):
            return None
        sides.append(side)
    unnamed = len(sides[0]) == 1 and kinds[sides[0][0]] is Kind.UNSAID and not (extra or coded)
    return None if unnamed or not sides[0] else (sides[0] + extra, sides[1])


def _are_rates(names: list[str], *, coded: bool) -> bool:
    """Whether the names differ only in their tariff. Numbers alone may as well be meters."""
    if len({without_tariff(name) for name in names}) > 1:
        return False
    flowing = words.IMPORT.occur_in(names[0]) or words.EXPORT.occur_in(names[0])
    suffixes = coded and kind_of(names[0], coded=True) is not kind_of(names[0])
    likely = all(map(words.MAYBE_TARIFF.occur_in, names))
    return any(map(is_tariff, names)) or suffixes or (likely and (coded or flowing))


def _usual(rows: list[tuple[Places, list[str]]]) -> list[str]:
    """The names, less a garbled one in a row or two."""
    counts: Counter[str] = Counter()
    for codes, names in rows:
        for name, count in zip(names, np.bincount(codes, minlength=len(names)), strict=True):
            counts[name] += count
    few = 2 if counts.total() > 100 else 0
    telling = (words.IMPORT, words.EXPORT, words.TARIFF)
    flows = [name for kind in telling for name in counts if kind.occur_in(name)]
    return sorted(name for name in counts if name and (counts[name] > few or name in flows))


def _names(table: Table, columns: list[str]) -> tuple[Places, list[str]]:
    """Each row's register, as a code and the names."""
    codes, names = np.zeros(len(table.cells), dtype=np.intp), [""]
    for column in find_columns(columns, table, "data.register_column"):
        own, texts = distinct(table.cells[column])
        codes, pairs = pd.factorize(codes * len(texts) + own % len(texts))
        names = [f"{names[p // len(texts)]} {texts[p % len(texts)]}".strip() for p in pairs]
    return codes, names
