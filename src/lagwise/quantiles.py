"""The levels of a forecast's quantiles, and the names of their columns and of its peaks'."""

import re
from collections.abc import Collection, Iterable

STANDARD = (0.05, 0.10, 0.50, 0.90, 0.95)
"""Every forecast has these."""
DIGITS = 4
BID = "bid"
"""The column of the quantile that costs the least. Its level may change with the prices."""
HIGH, OVERLOAD = "month_high", "overload_chance"


def quantile_levels(more: Iterable[float] = ()) -> dict[str, float]:
    """The standard levels and `more`, ascending, by column.

    >>> list(quantile_levels([0.25, 0.975]))
    ['q05', 'q10', 'q25', 'q50', 'q90', 'q95', 'q97_5']
    """
    levels = {}
    for level in sorted({*STANDARD, *more}):
        digits = f"{level:.{DIGITS}f}"[2:]
        levels[f"q{digits[:2]}_{digits[2:]}".rstrip("0").rstrip("_")] = level
    return levels


def levels_in(columns: Iterable[str]) -> dict[str, float]:
    """The standard levels, and those of any other quantiles among `columns`."""
    named = (name for name in columns if re.fullmatch(r"q\d\d(_\d+)?", name))
    return quantile_levels(float("0." + name[1:].replace("_", "")) for name in named)


def bands_in(columns: Iterable[str]) -> list[str]:
    """The columns that move with a forecast: those of `levels_in`, and any bid."""
    columns = list(columns)
    return [*levels_in(columns), *[BID] * (BID in columns)]


def figure_columns(levels: Iterable[str], *, limited: bool) -> list[str]:
    """Those of a day's peak, energy and chances. A forecast is `limited` if there is a capacity."""
    bands = [f"{kind}_{name}" for kind in ("peak", "energy") for name in levels]
    overloads = ["above_chance", "below_chance", OVERLOAD] * limited
    return ["peak_time_chance", "hours", *bands, HIGH, f"{HIGH}_chance", *overloads]


def figures_in(columns: Collection[str]) -> list[str]:
    """The `figure_columns` among `columns`."""
    return [name for name in figure_columns(levels_in(columns), limited=True) if name in columns]
