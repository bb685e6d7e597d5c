"""What the name of a column or a register says that it counts."""

import re
from enum import Enum, auto

from lagwise.ingest import words

# IEC 62056-61: 1 and 2 are active energy drawn and fed in, 8 and 29 its total and its intervals.
_OBIS = re.compile(r"(?<![\d.])(\d\d?)\.(?:5|8|9|29)\.(\d)(?![\d])")
_MARKET_SUFFIX = re.compile(r"(?:\w+#)?([BEKQ])\d")


class Kind(Enum):
    DRAWN = auto()
    FED_IN = auto()
    OTHER = auto()
    """Production, reactive power, another utility, money."""
    UNSAID = auto()


def is_other_utility(name: str) -> bool:
    """Gas or water; but a water heater draws electricity."""
    electric = words.ELECTRIC.occur_in(name) or words.APPLIANCE.occur_in(name)
    return words.OTHER_UTILITY.occur_in(name) and not electric


def is_money(name: str) -> bool:
    return (
        words.MONEY.occur_in(name) or re.search(r"[(\[] ?[$€£¢]|[$€£¢] ?[/)\]]", name) is not None
    )


def is_foreign(name: str) -> bool:
    """Whether `name` is of something that is never guessed to be the load."""
    about_rows = words.QUALITY.occur_in(name) or words.DURATION.occur_in(name)
    flag = about_rows and (not names_electricity(name) or re.search("(?i)flag|status|qual", name))
    return is_other_utility(name) or is_money(name) or bool(flag)


def names_electricity(name: str) -> bool:
    kinds = (words.LOAD, words.ELECTRIC, words.IMPORT, words.POWER_UNIT, words.ENERGY_UNIT)
    return any(kind.occur_in(name) for kind in kinds)


def kind_of(name: str, *, coded: bool = False) -> Kind:
    """With `coded`, E1 and B1 are the suffixes of the Australian market."""
    if obis := _OBIS.search(name):
        return {"1": Kind.DRAWN, "2": Kind.FED_IN}.get(obis[1], Kind.OTHER)
    if coded and (suffix := _MARKET_SUFFIX.fullmatch(name)):
        return {"E": Kind.DRAWN, "B": Kind.FED_IN}.get(suffix[1], Kind.OTHER)
    unlike = (words.NOT_ACTIVE, words.TEMPERATURE, words.FORECAST)
    if is_foreign(name) or any(kind.occur_in(name) for kind in unlike):
        return Kind.OTHER
    if words.EXPORT.occur_in(name):
        return Kind.FED_IN
    if words.PRODUCTION.occur_in(name):
        return Kind.OTHER
    drawn = names_electricity(name) or words.EXTRA_CIRCUIT.occur_in(name)
    return Kind.DRAWN if drawn else Kind.UNSAID


def is_tariff(name: str) -> bool:
    """Whether `name` leaves no doubt that it is one of several rates."""
    obis = _OBIS.search(name)
    return obis[2] != "0" if obis else words.TARIFF.occur_in(name)


def without_tariff(name: str) -> str:
    """What the registers of one flow have in common."""
    if obis := _OBIS.search(name):
        return f"obis {obis[1]} {'total' if obis[2] == '0' else 'rate'}"
    rest = words.MAYBE_TARIFF.taken_from(words.TARIFF.taken_from(name))
    return " ".join(word for word in rest.split() if not word.isdecimal())
