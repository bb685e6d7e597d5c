"""Temperatures as weather services write them: in tenths, with flags, with 9999 for none."""

import re

import numpy as np

from lagwise.arrays import Bools, Floats
from lagwise.config.data import DataConfig, SourceConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.tables.numbers import read_numbers
from lagwise.ingest.tables.table import Table, as_text, distinct, matches

_MISSING = (-9999.0, -999.9, -999.0, 999.9, 9999.0, 9999.9)
_MISSING_DEGREES = (-99.9, -99.0)
_IN_TENTHS = re.compile(
    r"(?i)tenths?\b|zehntel|dixi[eè]me|\b(0[.,]1|1/10) ?(°|&|deg|grad|celsius|c\b)"
)
_DOUBTED = re.compile(
    r"(?i)suspect|suspicious|doubt|question|erron|error|bad|invalid|fail|reject|missing|^m$"
)
# NOAA's Integrated Surface Database: tenths of a degree, a comma and a quality code.
_CODED = r"^[-+]\d{4},[0-9A-Z]$"
_ISD_DOUBTED = ("2", "3", "6", "7")


def is_coded(table: Table, column: str) -> bool:
    texts = [as_text(cell) for cell in table.sample(column).iloc[:50]]
    return bool(texts) and all(re.match(_CODED, text) for text in texts)


def read_temperatures(
    table: Table, column: str, wall: Floats, config: SourceConfig, findings: Findings
) -> Floats:
    """In degrees: Celsius if the config names the scale. `wall` has the stamps of the rows."""
    unit, coded = config.temperature_unit, is_coded(table, column)
    if coded:
        values, doubted = _decoded(table, column)
    else:
        values = read_numbers(table, column, config, findings)
        doubted = _flagged(table, column, config, findings)
    values[np.isin(values, _MISSING)] = np.nan
    if (doubted := doubted & ~np.isnan(values)).any():
        findings.note(
            f"{table.name}: read {counted(int(doubted.sum()), 'temperature')} as missing, which "
            "the file flags as suspect or wrong.",
            kind="flagged",
        )
        values[doubted] = np.nan

    if unit is None:
        tenths = coded or _in_tenths(table, column, values, wall)
        if tenths is None:
            raise InputError(
                f"{table.name}: {column!r} has whole numbers that swing too widely for degrees. If "
                f"they are tenths, use {findings.flag('temperature_unit', 'tenths')}; if not, "
                f"{findings.flag('temperature_unit', 'degrees')}."
            )
        findings.guess("temperature_unit", unit := "tenths" if tenths else "degrees")
    if unit == "tenths":
        findings.note(f"{column!r} was read in tenths of a degree.", kind="tenths")
        return values / 10
    values[np.isin(values, _MISSING_DEGREES)] = np.nan
    if unit == "fahrenheit":
        return (values - 32) / 1.8
    return values - 273.15 if unit == "kelvin" else values


def _decoded(table: Table, column: str) -> tuple[Floats, Bools]:
    codes, texts = distinct(table.cells[column])
    values = [float(text[:5]) if re.match(_CODED, text) else np.nan for text in texts]
    return np.array(values)[codes], np.array([text.endswith(_ISD_DOUBTED) for text in texts])[codes]


def _in_tenths(table: Table, column: str, values: Floats, wall: Floats) -> bool | None:
    """None if the numbers are odd for degrees, and yet not impossible."""
    known = np.isfinite(values) & ~np.isin(values, _MISSING_DEGREES)
    values, wall = values[known], wall[known]
    if len(values) == 0 or (values != values.round()).any():
        return False
    if _IN_TENTHS.search(table.described(column)):
        return True
    low, high = np.quantile(values, [0.01, 0.99])
    if low > 2000 and high < 3400:
        return True  # Tenths of a kelvin.
    if low < -900 or high > 1350:
        return False  # No temperature in either unit, but a model can do with any scale.
    _, day = np.unique(wall // DAY, return_inverse=True)
    most, least = (np.full(day.max() + 1, np.nan) for _ in range(2))
    np.fmax.at(most, day, values)
    np.fmin.at(least, day, values)
    within, between = (
        np.median(most - least),
        np.median(np.abs(np.diff(most))) if len(most) > 7 else 0,
    )
    if low > 220 and high < 330 and within < 25 and between < 6:
        return False  # Kelvin.
    if low < -75 or high > 135:
        return True
    return None if within > 40 or between > 12 else False


def _flagged(table: Table, column: str, config: SourceConfig, findings: Findings) -> Bools:
    """The rows that the temperature's column of quality flags puts in doubt."""
    stem = words.spelled(re.sub(r"\(.*?\)|\[.*?\]", "", column))
    # A column called Q is more often radiation or humidity.
    few = [name for name in table.columns if name != column and table.sample(name).nunique() <= 12]
    flags = [name for name in few if words.QUALITY.occur_in(name) and name.upper() != "Q"]
    rests = {name: words.QUALITY.taken_from(name).removesuffix("code").strip() for name in flags}
    own = [name for name in few if rests.get(name) == stem or words.fold(name) == f"q{stem}"]
    name = next(iter(own or [name for name in flags if not rests[name]]), None)
    # Beside the load, a bare "Status" is about the load.
    if name is None or (not own and isinstance(config, DataConfig)):
        return np.zeros(len(table.cells), dtype=bool)
    codes, texts = distinct(table.cells[name])
    if name.upper().endswith("_ATTRIBUTES"):  # GHCN-Daily: the second flag names a failed check.
        doubted = [bool("".join(text.split(",")[1:2]).strip()) for text in texts]
    elif name.lower().endswith("_quality_code"):  # GHCN-Hourly
        doubted = [text in _ISD_DOUBTED for text in texts]
    elif re.fullmatch("Q_T[GNX]", name):  # ECA&D
        doubted = [text in ("1", "9") for text in texts]
    else:
        doubted = [_DOUBTED.search(text) is not None for text in texts]
        unknown = [
            text for text, bad in zip(texts, doubted, strict=True) if 0 < len(text) < 3 and not bad
        ]
        if len(unknown) > 1 and not matches(name, list(config.where), partly=False):
            usual = max(unknown, key=lambda text: np.sum(codes == texts.index(text)))
            raise InputError(
                f"{table.name}: {name!r} flags the temperatures with {some(unknown)}, and these "
                "codes are not known. List those of good values, for example "
                f"{findings.flag(f'where.{name}', [usual])}."
            )
    return np.array(doubted)[codes]
