"""What a meter's quality flags say of its readings."""

from enum import IntEnum

import numpy as np

from lagwise.arrays import Bools, Floats, Ints
from lagwise.config.data import SourceConfig
from lagwise.errors import counted
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.table import Table, distinct

_UNUSED = words.Words(
    r"no\sconsumption geen\sverbruik (pas\sde|aucune)\sconsommation kein\sverbrauch"
)


class Grade(IntEnum):
    ACTUAL = 0
    SUBSTITUTED = 1
    """Put in the place of a reading that failed, and billed like one."""
    ESTIMATED = 2
    """Projected ahead of the reading, or doubted by the meter's operator."""
    NULL = 3


def said_unused(table: Table) -> Bools:
    """The rows whose status says that nothing was used, which some portals leave blank."""
    unused = np.zeros(len(table.cells), dtype=bool)
    for name in filter(words.QUALITY.occur_in, table.columns):
        if table.cells[name].dtype.kind == "O":
            codes, texts = distinct(table.cells[name])
            unused |= np.array([_UNUSED.make_up(text) for text in texts])[codes]
    return unused


def good_enough(
    name: str, values: Floats, grades: Ints, config: SourceConfig, findings: Findings
) -> Floats:
    """`values`, missing where their grade is poorer than the config accepts."""
    poorest = Grade[config.quality.upper()]
    counts = np.bincount(grades, minlength=len(Grade))
    for grade, other in ((Grade.SUBSTITUTED, "actual"), (Grade.ESTIMATED, "substituted")):
        if counts[grade]:
            word = grade.name.lower()
            fate = (
                f"kept. To leave such values out, use {findings.flag('quality', other)}"
                if grade <= poorest
                else f"read as missing. To keep such values, use {findings.flag('quality', word)}"
            )
            findings.note(f"{name}: {counted(int(counts[grade]), f'{word} value')} {fate}.")
    if null := int(counts[Grade.NULL]):
        findings.note(f"{name}: {counted(null, 'value')} flagged as null, and read as missing.")
    return np.where(grades > poorest, np.nan, values)
