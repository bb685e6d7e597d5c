"""The grades into which the metering standards' quality flags fall."""

from enum import IntEnum

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.config.data import SourceConfig
from lagwise.errors import counted
from lagwise.ingest.findings import Findings


class Grade(IntEnum):
    ACTUAL = 0
    SUBSTITUTED = 1
    """Put in the place of a reading that failed, and billed like one."""
    ESTIMATED = 2
    """Projected ahead of the reading, or doubted by the meter's operator."""
    NULL = 3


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
