"""Numbers, dates and lengths of time as a reader expects them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.errors import amount
from lagwise.errors import counted as counted

UNDEFINED = "–"


def number(
    value: float | None, digits: int = 3, *, signed: bool = False, like: float | None = None
) -> str:
    """At least `digits` significant digits; or the decimals that the number `like` would get."""
    if value is None or pd.isna(value) or math.isinf(value):
        return UNDEFINED
    if not (size := like or value):
        return "0"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(size))))
    form = f".{digits - 1}e" if decimals > 7 else f",.{decimals}f"
    text = format(abs(value), form)
    if not text.strip("0."):
        return text
    return f"−{text}" if value < 0 else f"+{text}" if signed else text


def percent(value: float | None, decimals: int = 2) -> str:
    if value is None or pd.isna(value):
        return UNDEFINED
    return f"{value:,.{decimals}f}%".replace("-", "−")


def chance(value: float) -> str:
    """In whole percent, and never as certain unless it is.

    >>> [chance(value) for value in (0.001, 0.25, 0.999, 1)]
    ['<1%', '25%', '>99%', '100%']
    """
    return "<1%" if value < 0.01 else ">99%" if 0.99 < value < 1 else percent(100 * value, 0)


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.{3 if value < 0.1 else 2}f}"


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def setting(value: Any) -> str:
    """A hyperparameter's value."""
    return amount(value) if isinstance(value, float) else str(value)


def duration(span: Span | str, step: Span | None = None) -> str:
    """Such as "30 minutes" or "2 weeks". A count of steps needs the series' `step`."""
    span = Span.parse(span)
    if span.unit == "step" and step is not None:
        span = Span(span.count * step.count, step.unit)
    larger = {"minute": (60, "hour"), "day": (7, "week"), "month": (12, "year")}
    size, unit = larger.get(span.unit, (1, span.unit))
    if span.count % size:
        return counted(span.count, span.unit)
    return counted(span.count // size, unit)


def every(span: Span, step: Span) -> str:
    """Such as "every hour" or "every 30 minutes"."""
    text = duration(span, step)
    return "every " + {"24 hours": "day", "168 hours": "week"}.get(text, text.removeprefix("1 "))


def date(time: pd.Timestamp, step: Span | None = None) -> str:
    """The day, or the month for a monthly series."""
    month = f"{time.month_name()[:3]} {time.year}"
    return month if step is not None and step.unit == "month" else f"{time.day} {month}"


def day(time: pd.Timestamp) -> str:
    """Such as "Mon 6 Jan"."""
    return f"{time.day_name()[:3]} {time.day} {time.month_name()[:3]}"


def moment(time: pd.Timestamp, step: Span) -> str:
    return f"{date(time)} {time:%H:%M}" if step.unit == "minute" else date(time, step)


def period(first: pd.Timestamp, last: pd.Timestamp, step: Span) -> str:
    return " to ".join(dict.fromkeys([date(first, step), date(last, step)]))


def capital(text: str) -> str:
    """`text` with a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def markdown(text: str) -> str:
    """`text` as Markdown that shows it as it stands."""
    return re.sub(r"([\\`*_\[\]<>|&~!#])", r"\\\1", " ".join(text.split()))
