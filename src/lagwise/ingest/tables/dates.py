"""Dates in any spelling, and whether the day or the month comes first."""

import datetime as dt
import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.ingest.findings import AmbiguousError, Reader
from lagwise.ingest.words import spelled
from lagwise.ingest.zones import DAY

YEAR_TOTAL = -np.inf
"""Stands for month 13, under which some statistics list the year's total."""
_EPOCH = dt.date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari janner",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so"
    r"|st|nd|rd|th|of|de|at|t|m|[年月日년월일火水木金土화수목금토]+"
)
_TIME_OF_DAY = re.compile(r"[T\s,_:]+\d{1,2}([:.h時시]\d{0,2}.*|\s*([AaPp][Mm]|Z))?$")
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
Fields = tuple[str, str, str]
Where = Callable[[int], str]
"""Locates a text in its file, by its place in the list."""


@lru_cache(maxsize=1 << 16)
def _fields(text: str) -> tuple[str, Fields] | None:
    """A date's spelling and its three numbers. With the spelling `ymd` their order is known."""
    if len(text) > 40 or re.search(r"[;|\t:]|\d,\d", text):
        return None
    tokens = [token for token in spelled(text).split() if not _FILLER.fullmatch(token)]
    numbers = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    lengths = [len(number) for number in numbers]
    if names:
        if len(names) > 1 or names[0] not in MONTHS or not 1 <= len(numbers) <= 2:
            return None
        month = str(MONTHS[names[0]])
        if len(numbers) == 1:
            return ("ymd", (numbers[0], month, "1")) if lengths[0] in (2, 4) else None
        year, day = numbers if lengths[0] == 4 else numbers[::-1]
        return "ymd", (year, month, day)
    if lengths in ([6], [8]) and text.isdecimal() and text.startswith(("19", "20")):
        return "ymd", (text[:4], text[4:6], text[6:] or "1")
    if lengths in ([4, 1], [4, 2], [1, 4], [2, 4]) and not re.fullmatch(r"-?\d+[. ]\d+|-.*", text):
        return "ymd", (max(numbers, key=len), min(numbers, key=len), "1")
    if len(numbers) == 3 and lengths[1] <= 2:
        fields = (numbers[0], numbers[1], numbers[2])
        if lengths[0] == 4 and lengths[2] <= 2:
            return "ymd", fields
        if lengths[0] <= 2 and lengths[2] in (2, 4):
            return ("." if "." in text else "-" if "-" in text else "/") + str(lengths[2]), fields
    return None


def _seconds(fields: Fields, order: str) -> float:
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    full = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 70 else 2000)
    try:
        return (dt.date(full, int(month), int(day)).toordinal() - _EPOCH) * DAY
    except ValueError:
        return np.nan


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    found = _fields(text)
    if found is None:
        return False
    orders = ["ymd"] if found[0] == "ymd" else ["dmy", "mdy", "ymd"]
    return _is_total(text) or any(not np.isnan(_seconds(found[1], order)) for order in orders)


@lru_cache(maxsize=4096)
def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time. Bare numbers do not count."""
    if len(cell) < 6 or re.fullmatch(r"[-+]?\d*[.,]?\d*", cell) or re.search(r"[;|\t]", cell):
        return False
    first = re.split(r"\s+(?:[-–~]|to|bis)\s+|/(?=\d{4}-)", cell)[0]
    first = re.sub(r"^\d{1,2}:\d\d(:\d\d)?\s*([AaPp][Mm])?,?\s", "", first)
    timed = re.split(r"[T\s,_:]+\d{1,2}[:h時시]", first)[0]
    return is_date(first) or is_date(timed) or is_date(_TIME_OF_DAY.sub("", first))


def _is_total(text: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d[-M]?13", text) is not None


def read_dates(texts: list[str], where: Where, reader: Reader) -> Floats:
    """Each text's midnight in seconds since 1970, or NaN."""
    result = np.full(len(texts), np.nan)
    spellings: dict[str, dict[int, Fields]] = {}
    for place, text in enumerate(texts):
        if _is_total(text):
            result[place] = YEAR_TOTAL
        elif found := _fields(text):
            spellings.setdefault(found[0], {})[place] = found[1]
    _refuse_half_swapped([*spellings.values()], texts, where)
    for spelling, dates in spellings.items():
        chosen: str | None = "ymd" if spelling == "ymd" else reader.config.date_order
        if chosen is None or (chosen == "ymd" and spelling.endswith("4")):
            chosen = _guess_order(spelling, dates, texts, where, reader)
            reader.guess("date_order", chosen)
        if spelling != "ymd":
            reader.conclude("dates", f"{_FIRST[chosen]} first")
        result[list(dates)] = [_seconds(fields, chosen) for fields in dates.values()]
    return result


def _guess_order(
    spelling: str, dates: dict[int, Fields], texts: list[str], where: Where, reader: Reader
) -> str:
    orders = ["dmy", "mdy", "ymd"] if spelling.endswith("2") else ["dmy", "mdy"]
    read = {o: np.array([_seconds(fields, o) for fields in dates.values()]) for o in orders}
    places = np.array(list(dates))
    only_day = places[np.isnan(read["mdy"]) & ~np.isnan(read["dmy"])]
    only_month = places[np.isnan(read["dmy"]) & ~np.isnan(read["mdy"])]
    failures = {order: int(np.isnan(days).sum()) for order, days in read.items()}
    if len(only_day) and len(only_month) and min(failures.values()):
        raise InputError(
            f"{where(only_day[0])}: {texts[only_day[0]]} has the day first, but "
            f"{texts[only_month[0]]} ({where(only_month[0])}) has the month first. "
            "Write the dates in one way, or split the file."
        )
    left = [order for order in orders if failures[order] == min(failures.values())]
    if spelling.startswith(".") and "dmy" in left:
        left = [order for order in left if order != "mdy"]
    if "ymd" in left and len(left) > 1 and len(dates) > 2:
        # Read with the year at the wrong end, consecutive days lie a year apart.
        yearly = [o for o in left if np.nanmedian(np.diff(np.unique(read[o]))) > 360 * DAY]
        left = [order for order in left if order not in yearly] or left
    if len(left) > 1 and len(dates) > 12:
        # The wrong order scatters consecutive dates over the calendar.
        scatter = {order: _scatter(read[order]) for order in left}
        left = [order for order in left if scatter[order] <= 3 * min(scatter.values())]
        spans = {order: np.nanmax(read[order]) - np.nanmin(read[order]) for order in left}
        left = [order for order in left if order != "ymd" or spans[order] <= min(spans.values())]
    if len(left) == 1 or failures[left[0]] == len(dates):
        return left[0]
    differing = places[np.any([read[order] != read[left[0]] for order in left], axis=0)]
    place = differing[0] if len(differing) else places[0]
    raise AmbiguousError(
        f"{where(place)}: {texts[place]} could have the day or the month first, and no date in "
        f"the file settles it. Use {' or '.join(reader.flag('date_order', o) for o in left)}.",
        "date_order",
    )


def _scatter(days: Floats) -> float:
    steps = np.diff(np.unique(days[~np.isnan(days)]))
    return float(steps.mean() / np.median(steps)) if len(steps) else 1.0


def _refuse_half_swapped(found: list[dict[int, Fields]], texts: list[str], where: Where) -> None:
    """Refuse dates that a spreadsheet in the wrong locale has swapped where it could."""
    early, late = [], []
    for dates in found if len(found) == 2 else ():
        larger = [max(map(int, f[1:] if len(f[0]) == 4 else f[:2])) for f in dates.values()]
        early += [min(dates)] * (len(dates) > 1 and max(larger) <= 12)
        late += [min(dates)] * (len(dates) > 1 and min(larger) > 12)
    if early and late:
        one, other = early[0], late[0]
        raise InputError(
            f"{where(other)}: dates after the 12th are written like {texts[other]}, the others "
            f"like {texts[one]}. A spreadsheet has probably swapped day and month in those. "
            "Use the original file."
        )
