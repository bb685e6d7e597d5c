"""The series that a meter's registers add up to: import, export and net load."""

from dataclasses import dataclass, replace

from lagwise.errors import InputError, some
from lagwise.ingest.findings import Findings
from lagwise.ingest.quantities import is_tariff


@dataclass(frozen=True)
class Registers:
    imports: list[str]
    exports: list[str]
    columns: list[str]
    """The columns that name each row's register; none if the registers are columns."""

    def read(self, flow: str | None) -> list[str]:
        """The registers that `flow` needs."""
        imports = [] if flow == "export" else self.imports
        return imports + ([] if flow in (None, "import") else self.exports)


@dataclass(frozen=True)
class Part:
    """The values under `key`, in all rows or in those of one register."""

    name: str
    key: str
    register: int | None = None


@dataclass(frozen=True)
class Load:
    """One series: the sum of the parts `added`, less the sum of those `taken`."""

    name: str
    label: str
    added: list[Part]
    taken: list[Part]
    flow: str | None = None

    @classmethod
    def plain(cls, name: str, label: str, key: str) -> "Load":
        return cls(name, label, [Part(label, key)], [])

    @property
    def parts(self) -> list[Part]:
        return self.added + self.taken

    def name_in(self, group: str, *, alone: bool) -> str:
        """The series' name. In a long table, `group` is the name of its rows."""
        if group and (self.flow == "import" or (alone and self.flow is None)):
            return group
        return f"{group} {self.flow if group and self.flow else self.name}".lstrip()


def flows_of(
    registers: Registers, columns: list[Load], flow: str, findings: Findings
) -> list[Load]:
    """`columns` are the columns of numbers that are read, each as a load by itself."""
    for key, other in (("imports", "export"), ("exports", "import")):
        if not getattr(registers, key) and flow != other:
            raise InputError(
                f"Found no register of {key[:-1]}. Name it with {findings.flag(key, 'NAME')}, or "
                f"read the {other} with {findings.flag('flow', other)}."
            )
    findings.guess("flow", flow)
    sides = {"import": registers.imports, "export": registers.exports}
    sums = (
        f"{side} is {some(names, 12).replace(', ', ' + ')}"
        for side, names in sides.items()
        if names
    )
    findings.conclude("registers", "; ".join(sums))
    if flow == "import" and registers.exports:
        findings.note(
            f"The export was kept out of the load. Read it with {findings.flag('flow', 'export')}, "
            f"or the load less the export with {findings.flag('flow', 'net')}."
        )
    names = registers.read(flow)
    if not registers.columns:
        parts = {name: load.added[0] for name, load in zip(names, columns, strict=True)}
        return _loads(sides, parts, flow)
    loads = []
    for column in columns:
        key, label = column.added[0].key, column.label
        parts = {name: Part(f"{label} {name}", key, at) for at, name in enumerate(names)}
        own = _loads(sides, parts, flow)
        if len(columns) > 1:
            own = [replace(each, name=f"{column.name} {each.name}", flow=None) for each in own]
        loads += own
    return loads


def _loads(sides: dict[str, list[str]], parts: dict[str, Part], flow: str) -> list[Load]:
    if flow == "net":
        added, taken = ([parts[name] for name in names] for names in sides.values())
        return [Load(flow, flow, added, taken, flow)]
    loads = []
    for side, names in sides.items():
        if flow in (side, "both"):
            # Another file may bring another tariff or a coded circuit, and the name has to last.
            coded = is_tariff(names[0]) or names[0][-1].isdigit()
            lasting = len(names) == 1 and (parts[names[0]].register is None or not coded)
            name = names[0] if lasting else side
            loads.append(Load(name, name, [parts[each] for each in names], [], side))
    return loads
