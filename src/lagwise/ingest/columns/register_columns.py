"""Finding a meter's registers where each is a column."""

import numpy as np

from lagwise.config.data import DataConfig
from lagwise.errors import InputError, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.flows import Registers
from lagwise.ingest.findings import Findings
from lagwise.ingest.quantities import Kind, is_tariff, kind_of, without_tariff
from lagwise.ingest.tables.numbers import rough_numbers
from lagwise.ingest.tables.table import Table, find_columns
from lagwise.ingest.time.timed import Timed


def registers_in_columns(
    timed: Timed, config: DataConfig, taken: list[str], findings: Findings
) -> Registers | None:
    """None if one column, as it stands, is the load."""
    table, flow = timed.table, config.flow or "import"
    if config.target and config.imports:
        raise InputError(
            "Both data.target and data.imports name the load. Clear one: use "
            "--set data.target=null to add up the registers, or --set data.imports=null to read "
            "the target."
        )
    imports = find_columns(
        config.imports or config.target * (flow != "import"), table, "data.imports"
    )
    exports = find_columns(config.exports, table, "data.exports")
    if flow == "import" and not imports and config.target:
        return None
    free = roles.measured_columns(timed, [*taken, *imports, *exports])
    kinds = {name: kind_of(table.with_unit(name)) for name in free}
    fed_in = [name for name in free if kinds[name] is Kind.FED_IN]
    exports = exports or (fed_in if len(fed_in) == 1 else _rates(table, fed_in))
    if not imports:
        drawn = [name for name in free if kinds[name] in (Kind.DRAWN, Kind.UNSAID)]
        imports = _imports(table, drawn, metered=bool(exports))
    if not imports and flow == "import":
        return None
    if not imports and flow != "export":
        imports = [roles.guess_target(timed, [*taken, *exports], findings)]
    if not config.target and not config.imports:
        findings.guess("imports" if len(imports) > 1 else "target", imports)
    findings.guess("exports", exports)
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
    named = [name for name in rivals if kind_of(table.with_unit(name)) is Kind.DRAWN]
    if not found:
        alone = len(named) == 1 and (metered or extra)
        # "Imports" beside a region's name is trade; "Import kWh" beside "Voltage" is a meter.
        clear = alone and (len(rivals) == 1 or words.LOAD.occur_in(table.with_unit(named[0])))
        return named + extra if clear else []
    if kind_of(table.with_unit(found[0])) is Kind.UNSAID and rivals:
        return []
    rivals = [name for name in named if words.LOAD.occur_in(table.with_unit(name))]
    return found + extra if all(_is_sum(table, name, found) for name in rivals) else []


def _rates(table: Table, names: list[str]) -> list[str]:
    """The columns that differ only in their tariff, as their names or their values show."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(without_tariff(name), []).append(name)
    found = []
    for stem, group in groups.items():
        if len(group) < 2 or words.NOT_LOAD.occur_in(
            words.EXPORT.taken_from(words.RUNNING_TOTAL.taken_from(stem))
        ):
            continue
        flowing = words.IMPORT.occur_in(stem) or words.EXPORT.occur_in(stem)
        counts = kind_of(table.with_unit(group[0])) is not Kind.UNSAID
        sure = counts and any(map(is_tariff, group))
        likely = any(map(is_tariff, group)) or all(map(words.MAYBE_TARIFF.occur_in, group))
        if sure or (flowing and likely) or ((flowing or likely) and _take_turns(table, group)):
            found.append(group)
    return found[0] if found and (len(found) == 1 or _is_same(table, found)) else []


def _take_turns(table: Table, names: list[str]) -> bool:
    """Whether one register at a time counts, be it in each interval or in a running total."""
    values = np.nan_to_num(rough_numbers(table, names))
    changes = np.diff(values, axis=0)
    counting = (
        (values != 0, changes != 0)
        if (changes * np.sign(changes.sum()) >= 0).mean() > 0.98
        else (values != 0,)
    )
    at_once = [each.sum(axis=1) for each in counting]
    return any((count > 1).sum() < (count == 1).sum() / 3 for count in at_once)


def _is_sum(table: Table, name: str, parts: list[str]) -> bool:
    values = np.nan_to_num(rough_numbers(table, [name, *parts]))
    return bool(
        np.isclose(values[:, 0], values[:, 1:].sum(axis=1), rtol=0.02, atol=0.002).mean() > 0.9
    )


def _is_same(table: Table, groups: list[list[str]]) -> bool:
    """The supplier and the network may each split one flow by tariffs of their own."""
    first, *others = (np.nansum(rough_numbers(table, group), axis=1) for group in groups)
    return all(np.allclose(first, other, rtol=0.02) for other in others)
