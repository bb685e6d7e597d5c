"""A meter's registers, in columns or in rows, and how they add up to import, export and net."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from lagwise.arrays import Ints
from lagwise.config.data import DataConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.findings import LoadReader
from lagwise.ingest.tables.numbers import rough_numbers
from lagwise.ingest.tables.table import Registers, Table, distinct, find_columns, matches
from lagwise.ingest.time.timed import REGISTER, Timed
from lagwise.ingest.words import Flow, flow_of, is_tariff, without_tariff

_MOST_REGISTERS = 24
Sides = tuple[list[str], list[str]]
"""The registers of import, and those of export."""


@dataclass(frozen=True)
class Term:
    """The values under `key`, in all rows or in those of one register."""

    said: str
    """Its column's name and unit, and its register's name."""
    key: str
    register: int | None = None
    negative: bool = False
    """Whether it is taken from the sum, as the export is from a net load."""


@dataclass(frozen=True)
class LoadSum:
    """One series, as the sum of its `parts`."""

    name: str
    label: str
    parts: list[Term]
    flow: str | None = None

    def name_in(self, group: str, *, alone: bool) -> str:
        """The series' name. In a long table, `group` is the name of its rows."""
        if group and (self.flow == "import" or (alone and self.flow is None)):
            return group
        return f"{group} {self.flow if group and self.flow else self.name}".lstrip()


def flows_of(registers: Registers, columns: list[LoadSum], reader: LoadReader) -> list[LoadSum]:
    """Make the sums that `data.flow` asks for. `columns` has each column of numbers as a load."""
    flow = reader.config.flow or "import"
    sides = {"import": registers.imports, "export": registers.exports}
    for side, other in permutations(sides):
        if not sides[side] and flow != other:
            raise InputError(
                f"Found no register of {side}. Name it with {reader.flag(side + 's', 'NAME')}, or "
                f"read the {other} with {reader.flag('flow', other)}."
            )
    reader.guess("flow", flow)
    sums = (f"{side} is {some(own, 12).replace(', ', ' + ')}" for side, own in sides.items() if own)
    reader.conclude("registers", "; ".join(sums))
    if flow == "import" and registers.exports:
        reader.note(
            f"The export was kept out of the load. Read it with {reader.flag('flow', 'export')}, "
            f"or the load less the export with {reader.flag('flow', 'net')}."
        )
    names, terms = registers.read(flow), [column.parts[0] for column in columns]
    if not registers.columns:
        return list(_loads(sides, dict(zip(names, terms, strict=True)), flow))
    loads = []
    for column, term in zip(columns, terms, strict=True):
        parts = {name: Term(f"{term.said} {name}", term.key, at) for at, name in enumerate(names)}
        for one in _loads(sides, parts, flow):
            named = replace(one, name=f"{column.name} {one.name}", flow=None)
            loads.append(named if len(columns) > 1 else one)
    return loads


def _loads(sides: dict[str, list[str]], parts: dict[str, Term], flow: str) -> Iterator[LoadSum]:
    if flow == "net":
        taken = [replace(parts[name], negative=True) for name in sides["export"]]
        yield LoadSum(flow, flow, [parts[name] for name in sides["import"]] + taken, flow)
    for side, names in sides.items():
        if flow in (side, "both"):
            # Another file may bring another tariff or a coded circuit, and the name has to last.
            coded = is_tariff(names[0]) or names[0][-1].isdigit()
            lasting = len(names) == 1 and (parts[names[0]].register is None or not coded)
            name = names[0] if lasting else side
            yield LoadSum(name, name, [parts[each] for each in names], side)


def in_columns(table: Timed, taken: list[str], reader: LoadReader) -> Registers | None:
    """Find the registers among the columns; None if one column, as it stands, is the load."""
    config, flow = reader.config, reader.config.flow or "import"
    if config.target and config.imports:
        raise InputError(
            "Both data.target and data.imports name the load. Clear one: use "
            "--set data.target=null to add up the registers, or --set data.imports=null to read "
            "the target."
        )
    given = config.imports or config.target * (flow != "import")
    imports = find_columns(given, table, "data.imports")
    exports = find_columns(config.exports, table, "data.exports")
    if flow == "import" and not imports and config.target:
        return None
    free = roles.measured_columns(table, [*taken, *imports, *exports])
    kinds = {name: flow_of(table.with_unit(name)) for name in free}
    fed_in = [name for name in free if kinds[name] is Flow.FED_IN]
    exports = exports or (fed_in if len(fed_in) == 1 else _rates(table, fed_in))
    if not imports:
        drawn = [name for name in free if kinds[name] in (Flow.DRAWN, Flow.UNSAID)]
        imports = _imports(table, drawn, metered=bool(exports))
    if not imports and flow == "import":
        return None
    if not imports and flow != "export":
        imports = [roles.guess_target(table, [*taken, *exports], reader)]
    if not config.target and not config.imports:
        reader.guess("imports" if len(imports) > 1 else "target", imports)
    reader.guess("exports", exports)
    registers = Registers(imports, exports, [])
    units = {words.unit_in(table.with_unit(name)) for name in registers.read(flow)} - {None}
    if len(units) > 1 and flow != "both":
        raise InputError(
            f"{table.name}: the registers {some(registers.read(flow))} differ in their unit, and "
            "cannot be added up. Convert them first."
        )
    return registers


def _imports(table: Table, names: list[str], *, metered: bool) -> list[str]:
    """The registers of import, unless another column has as good a claim to be the load."""
    extra = [name for name in names if words.EXTRA_CIRCUIT.occur_in(name)]
    names = [name for name in names if name not in extra]
    found = _rates(table, names)
    rivals = [n for n in names if n not in found and roles.may_be_load(n)]
    rivals = [name for name in rivals if not words.DERIVED.occur_in(name)]
    named = [name for name in rivals if flow_of(table.with_unit(name)) is Flow.DRAWN]
    if not found:
        alone = len(named) == 1 and (metered or extra)
        # "Imports" beside a region's name is trade; "Import kWh" beside "Voltage" is a meter.
        plain = alone and words.LOAD.occur_in(table.with_unit(named[0]))
        clear = (alone and len(rivals) == 1) or (plain and not roles.like(table, named[0], rivals))
        return named + extra if clear else []
    if flow_of(table.with_unit(found[0])) is Flow.UNSAID and rivals:
        return []
    rivals = [name for name in named if words.LOAD.occur_in(table.with_unit(name))]
    return found + extra if _sum_alike(table, found, [[name] for name in rivals]) else []


def _rates(table: Table, names: list[str]) -> list[str]:
    """The columns that differ only in their tariff, as their names or their values show."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(without_tariff(name), []).append(name)
    found = []
    for stem, group in groups.items():
        rest = words.EXPORT.taken_from(words.RUNNING_TOTAL.taken_from(stem))
        if len(group) < 2 or words.NOT_LOAD.occur_in(rest):
            continue
        flowing = words.any_in(stem, words.IMPORT, words.EXPORT)
        counts = flow_of(table.with_unit(group[0])) is not Flow.UNSAID
        sure = counts and any(map(is_tariff, group))
        likely = any(map(is_tariff, group)) or all(map(words.MAYBE_TARIFF.occur_in, group))
        if sure or (flowing and likely) or ((flowing or likely) and _take_turns(table, group)):
            found.append(group)
    return found[0] if found and _sum_alike(table, found[0], found[1:]) else []


def _take_turns(table: Table, names: list[str]) -> bool:
    """Whether one register at a time counts, be it in each interval or in a running total."""
    values = rough_numbers(table, names)
    changes = np.diff(values, axis=0)
    totals = (changes * np.sign(changes.sum()) >= 0).mean() > 0.98
    at_once = [np.count_nonzero(each, axis=1) for each in (values, changes)[: 1 + totals]]
    return any((count > 1).sum() < (count == 1).sum() / 3 for count in at_once)


def _sum_alike(table: Table, names: list[str], others: list[list[str]]) -> bool:
    """Whether the `others` have the sum of `names`, as when supplier and network split one flow."""
    sums = ([rough_numbers(table, own).sum(axis=1) for own in (one, names)] for one in others)
    return all(np.isclose(one, own, rtol=0.02, atol=0.002).mean() > 0.9 for one, own in sums)


def as_stated(tables: list[Timed]) -> Registers | None:
    """What the files say of their channels, if all follow one metering standard."""
    stated = [each.registers for each in tables if each.registers]
    if len(stated) < len(tables) or len({each.meter for each in stated}) > 1:
        return None
    imports = sorted({name for each in stated for name in each.imports})
    exports = sorted({name for each in stated for name in each.exports})
    return replace(stated[0], imports=imports, exports=exports)


def in_rows(tables: list[Timed], reader: LoadReader) -> tuple[list[Timed], Registers | None]:
    """The rows of the registers that are read, each with its register's place among those."""
    config, stated = reader.config, as_stated(tables)
    columns = find_columns(config.register_column, tables[0], "data.register_column")
    if not columns and stated:
        chosen = [config.series_column or "", *config.where]
        columns = [] if matches(stated.columns[0], chosen, partly=False) else stated.columns
    elif not columns:
        columns = _register_columns(tables, config)
    if not columns:
        return tables, None
    rows = [_names(each, columns) for each in tables]
    held = sorted({name for _, names in rows for name in names if name})
    guess = (stated.imports, stated.exports) if stated else _sides(_usual(rows), columns)
    if guess is None and not (config.imports or config.exports or config.register_column):
        return tables, None
    registers = Registers(*_as_configured(guess or ([], []), held, reader), columns)
    if not stated:
        reader.guess("register_column", columns)
        reader.guess("imports", registers.imports)
        reader.guess("exports", registers.exports)
    wanted, kept = registers.read(config.flow), []
    for each, (codes, names) in zip(tables, rows, strict=True):
        place = np.array([wanted.index(n) if n in wanted else -1 for n in names], "i2")[codes]
        numbered = replace(each, times=each.times.assign(**{REGISTER: place}))
        kept += [numbered.keep(place >= 0)] if (place >= 0).any() else []
    if not kept:
        side, other = ("export", "import") if config.flow == "export" else ("import", "export")
        instead = f", or read the {other} with {reader.flag('flow', other)}"
        raise InputError(
            f"{tables[0].name} has no register of {side}, only {some(held, 12)}. Name it with "
            f"{reader.flag(side + 's', 'NAME')}{instead if registers.read(other) else ''}."
        )
    return kept, registers


def _as_configured(guess: Sides, held: list[str], reader: LoadReader) -> Sides:
    """Lay the configured registers over the guess. They may be absent, as a day rate on Sunday."""
    imports, exports = (
        [*{n: None for name in given for n in matches(name, held, partly=False) or [name]}]
        for given in (reader.config.imports, reader.config.exports)
    )
    if imports and not guess[0] and not set(imports) & set(held):
        raise InputError(f"data.imports: no row has {imports[0]!r}. {suggest(imports[0], held)}")
    others = [[name for name in side if name not in imports + exports] for side in guess]
    for key, named, new in zip(("imports", "exports"), (imports, exports), others, strict=True):
        if named and new:
            reader.warn(
                f"data.{key} does not name {some(new)}, which was left out. To count it, use "
                f"{reader.flag(key, named + new)}."
            )
    known = imports + exports + guess[0] + guess[1]
    if unread := [name for name in held if name not in known]:
        reader.note(f"Left out {some(unread)}, as neither import nor export of active energy.")
    return imports or others[0], exports or others[1]


def _register_columns(tables: list[Timed], config: DataConfig) -> list[str]:
    """The columns of text in which flows or tariffs are named: at most one of the flows."""
    given = config.imports or config.exports
    if given and all(matches(name, roles.measured_columns(tables[0])) for name in given):
        return []
    if given and (column := roles.column_holding(tables, given[:1])):
        return [column]
    flows, rates = [], []
    for column, held in _few_names(tables, config):
        coded = words.REGISTER.occur_in(column)
        kinds = {flow_of(text, coded=coded) for text in held}
        circuits = any(map(words.EXTRA_CIRCUIT.occur_in, held))
        if Flow.FED_IN in kinds or (coded and Flow.DRAWN in kinds) or circuits:
            flows += [column] if _sides(held, [column]) else []
        elif _are_rates(held, coded=coded):
            rates.append(column)
    # A tariff that only labels each interval divides nothing. Sensors log at their own moments.
    if flows or any(map(words.IDENTIFIER.occur_in, rates)):
        return flows[:1] + rates
    shared = rates and any(each.times["wall"].duplicated().mean() > 0.01 for each in tables)
    return rates if shared else []


def _few_names(tables: list[Timed], config: DataConfig) -> Iterator[tuple[str, list[str]]]:
    """The columns that hold a few names and are not known to name series, with those names."""
    for column in roles.shared_columns(tables):
        sample = tables[0].sample(column)
        if (
            sample.dtype.kind == "O"
            and len({*sample.tolist()}) <= _MOST_REGISTERS
            and not (words.UNIT_COLUMN.make_up(column) or words.QUALITY.occur_in(column))
            and not matches(config.series_column or "", [column], partly=False)
        ):
            held = _usual([_names(each, [column]) for each in tables])
            chosen = any(matches(name, held, partly=False) for name in config.series)
            if 1 < len(held) <= _MOST_REGISTERS and not chosen:
                yield column, held


def _sides(names: list[str], columns: list[str]) -> Sides | None:
    """Sort register names into import and export; None if they are not one meter's."""
    coded = any(map(words.REGISTER.occur_in, columns))
    kinds = {name: flow_of(name, coded=coded) for name in names}
    exports = [name for name in names if kinds[name] is Flow.FED_IN]
    extra = [name for name in names if words.EXTRA_CIRCUIT.occur_in(name)]
    imports = [n for n in names if kinds[n] in (Flow.DRAWN, Flow.UNSAID) and n not in extra]
    if any(kinds[name] is Flow.DRAWN for name in imports):
        imports = [name for name in imports if not words.DERIVED.occur_in(name)]
    sides = []
    for side in (imports, exports):
        totals = [name for name in side if without_tariff(name).endswith(" total")]
        side = totals if len(totals) == 1 else side
        if len(side) > 1 and not _are_rates(side, coded=coded):
            return None
        sides.append(side)
    unnamed = len(sides[0]) == 1 and kinds[sides[0][0]] is Flow.UNSAID and not (extra or coded)
    return None if unnamed or not sides[0] else (sides[0] + extra, sides[1])


def _are_rates(names: list[str], *, coded: bool) -> bool:
    """Whether the names differ only in their tariff. Numbers alone may as well be meters."""
    if len({without_tariff(name) for name in names}) > 1:
        return False
    flowing = words.any_in(names[0], words.IMPORT, words.EXPORT)
    suffixes = coded and flow_of(names[0], coded=True) is not flow_of(names[0])
    likely = all(map(words.MAYBE_TARIFF.occur_in, names))
    return any(map(is_tariff, names)) or suffixes or (likely and (coded or flowing))


def _usual(rows: list[tuple[Ints, list[str]]]) -> list[str]:
    """The names, less a garbled one in a row or two."""
    counts: Counter[str] = Counter()
    for codes, names in rows:
        for name, count in zip(names, np.bincount(codes, minlength=len(names)), strict=True):
            counts[name] += count
    few = 2 if counts.total() > 100 else 0
    flows = [n for n in counts if words.any_in(n, words.IMPORT, words.EXPORT, words.TARIFF)]
    return sorted(name for name in counts if name and (counts[name] > few or name in flows))


def _names(table: Table, columns: list[str]) -> tuple[Ints, list[str]]:
    """Each row's register, as a code and the names."""
    codes, names = np.zeros(len(table.cells), dtype=np.intp), [""]
    for column in find_columns(columns, table, "data.register_column"):
        own, texts = distinct(table.cells[column])
        codes, pairs = pd.factorize(codes * len(texts) + own % len(texts))
        names = [f"{names[p // len(texts)]} {texts[p % len(texts)]}".strip() for p in pairs]
    return codes, names
