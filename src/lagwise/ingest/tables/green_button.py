"""Green Button XML, the Energy Services Provider Interface (ESPI) of NAESB REQ.21.

A UsagePoint has MeterReadings, each with a ReadingType and IntervalBlocks. Atom links tie them
together, and the codes are those of the standard's schema, espi.xsd.
"""

import re
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.config.data import Limits
from lagwise.errors import InputError
from lagwise.ingest.findings import Reader
from lagwise.ingest.sources.download import Reply
from lagwise.ingest.tables.quality import Grade, good_enough
from lagwise.ingest.tables.table import NoTableError, Registers, Table, tidy_name
from lagwise.ingest.zones import HOUR, to_index

_RESOURCES = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"}
_READING = ("start", "duration", "value", "quality")
_NO_UNIT = "value"
_UNITS = {72: "Wh", 38: "W"}
_FLOWS = {0: "delivered", 1: "delivered", 4: "net", 19: "received"}
_ELECTRICITY = (0, 1, 2, 26)
_RUNNING_TOTALS = (1, 2, 3, 9)
_SUBSTITUTED, _ESTIMATED = (7, 8, 9), (10, 12)
_LATEST = 7e9


@dataclass(eq=False)
class _Entry:
    """One resource, with its links by relation and the text of its elements by name."""

    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    texts: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """For each IntervalReading, its line and then the numbers in `_READING`; NaN if absent."""

    def code(self, key: str, default: int = 0) -> int:
        text = self.texts.get(key, "")
        return int(text) if re.fullmatch(r"[-+]?\d{1,9}", text) else default


def _read_entries(name: str, content: bytes, limits: Limits) -> list[_Entry]:
    """Parse the Atom feed, in UTF-8. A document type is refused, so no entity is declared."""
    parser = expat.ParserCreate("utf-8")
    entries, text, reading, depth = [_Entry()], list[str](), dict[str, str](), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.depth:
            limits.check("depth", depth, name)
        text.clear()
        if (tag := tag.rpartition(":")[2]) == "IntervalReading":
            reading.clear()
        elif tag == "link":
            href = attributes.get("href", "").rstrip("/")
            entries[-1].links[attributes.get("rel", "")].append(href)
        elif tag in _RESOURCES and entries[-1].kind in ("", tag):
            entries[-1].kind = tag
        elif tag in _RESOURCES or tag == "entry":  # Some feeds put several resources in one entry.
            entries.append(_Entry(tag if tag in _RESOURCES else ""))

    def end(tag: str) -> None:
        nonlocal depth
        depth, tag = depth - 1, tag.rpartition(":")[2]
        reading[tag] = "".join(text).strip()
        entries[-1].texts.setdefault(tag, reading[tag])
        if tag == "IntervalReading":
            numbers = [float(reading.get(key) or np.nan) for key in _READING]
            entries[-1].readings.extend([parser.CurrentLineNumber, *numbers])

    def refuse_document_type(*_: object) -> None:
        raise InputError(
            f"{name} has a DOCTYPE, which Green Button files do not need and which could declare "
            "entities. Those are never expanded. Remove it, or download the file again."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text.append
    parser.StartDoctypeDeclHandler = refuse_document_type
    try:
        parser.Parse(content.lstrip(), True)
    except InputError:
        raise
    except expat.ExpatError as error:
        raise InputError(
            f"{name}, row {error.lineno:,}: the XML is damaged or cut short "
            f"({expat.ErrorString(error.code)}). Download the file again."
        ) from None
    except ValueError:
        raise InputError(
            f"{name}, row {parser.CurrentLineNumber:,}: the start, duration, value and quality of "
            "an IntervalReading must be numbers. Mend it, or download the file again."
        ) from None
    return entries


class _Kind(NamedTuple):
    """A usage point, and what a ReadingType says of some of its readings."""

    point: str
    flow: str
    channel: str
    total: bool
    unit: str
    rank: tuple[int, ...]
    """A sort key, lowest for the best measure of a flow."""


def is_green_button(content: bytes) -> bool:
    head = content[:200_000].lstrip()
    return head.startswith(b"<") and bool(re.search(rb"naesb.org/espi|IntervalBlock\b", head))


def read_green_button(name: str, content: bytes, reader: Reader, feeds: list[Reply]) -> list[Table]:
    """A row for each reading of electricity, in Wh (or W) with the power of ten applied.

    If the feed has no ReadingType, that is looked for in the other `feeds`.
    """
    if b"IntervalReading" not in content and any(b"IntervalReading" in f.content for f in feeds):
        return []  # A feed without readings describes those of the others.
    entries = _read_entries(name, content, reader.limits)
    if borrows := not any(entry.kind == "ReadingType" for entry in entries):
        entries = _with_borrowed(entries, feeds, reader.limits)
    feed, found = _Feed(entries, ordered=not borrows), dict[_Kind | None, list[Floats]]()
    for block in (entry for entry in entries if entry.readings):
        meter_reading = owner if (owner := feed.owner(block, "MeterReading")).kind else block
        point, about = feed.owner(meter_reading, "UsagePoint"), feed.reading_type(meter_reading)
        if not about.kind and getattr(reader.config, "target", []) != [_NO_UNIT]:
            raise InputError(
                f"{name} has readings without a ReadingType, so their unit and power of ten are "
                "unknown. Name the files with its MeterReading and ReadingType as sources too, "
                f"or take the numbers as they stand with --target {_NO_UNIT}."
            )
        rows = _rows(name, block, about)
        found.setdefault(_kind(feed.name_of(point), point, about, rows), []).append(rows)
    if not any(found):
        held = "gas, water or other readings" if found else "no IntervalReading"
        raise NoTableError(f"{name} is Green Button XML, but has {held} and no electricity.")
    if len(kept := _finest([kind for kind in found if kind])) < len(found):
        reader.note(f"{name}: left out what is not electricity, or sums up finer readings.")
    reader.conclude("format", "Green Button XML")

    parts = [np.concatenate(found[kind]) for kind in kept]
    part = np.repeat(np.arange(len(kept)), [*map(len, parts)])
    line, start, seconds, values, quality = np.concatenate(parts).T
    grades = Grade.SUBSTITUTED * np.isin(quality, _SUBSTITUTED)
    grades += Grade.ESTIMATED * np.isin(quality, _ESTIMATED)
    # Some utilities mark each interval's use as a total, so the values get the last word.
    totals = all(kind.total for kind in kept)
    cells = {} if totals else {"start": to_index(start)}
    cells |= {
        "end": to_index(start + seconds),
        "usage point": pd.Categorical([kind.point for kind in kept])[part],
        "channel": pd.Categorical([kind.channel for kind in kept])[part],
        "cumulative " * totals + kept[0].unit: good_enough(name, values, grades, reader),
    }
    imports = sorted({kind.channel for kind in kept if kind.flow != "received"})
    exports = sorted({kind.channel for kind in kept if kind.flow == "received"})
    registers = Registers(imports, exports, ["channel"], "usage point", totals)
    return [Table(name, pd.DataFrame(cells, index=line.astype("i8")), registers=registers)]


def _with_borrowed(own: list[_Entry], feeds: list[Reply], limits: Limits) -> list[_Entry]:
    """`own`, after what is said by the `feeds` that link to its blocks or have no readings."""
    blocks, lent = [entry for entry in own if entry.readings], []
    ups = {up for block in blocks for up in block.links["up"]}
    for file in (f for f in feeds if re.search(rb"ReadingType|UsagePoint[\s>]", f.content)):
        feed = _read_entries(file.name, file.content, limits)
        if not any(e.readings for e in feed) or any(ups & {*e.links["related"]} for e in feed):
            lent += feed
    about = {(e.kind, *(e.links["self"] or [str(id(e))])): e for e in lent + own if not e.readings}
    return [*about.values(), *blocks]


class _Feed:
    """Follows the links between entries. Where they lead nowhere, the order decides, if any."""

    def __init__(self, entries: list[_Entry], *, ordered: bool) -> None:
        self._ordered, self._before = ordered, dict[_Entry, Counter[str]]()
        self._linked: dict[tuple[str, str], list[_Entry]] = defaultdict(list)
        self._of_kind: dict[str, list[_Entry]] = defaultdict(list)
        for entry in entries:
            self._of_kind[entry.kind].append(entry)
            self._before[entry] = Counter({kind: len(seen) for kind, seen in self._of_kind.items()})
            for href in {*entry.links["self"], *entry.links["related"]}:
                self._linked[entry.kind, href].append(entry)
        self._titles = Counter(point.texts.get("title") for point in self._of_kind["UsagePoint"])

    def owner(self, entry: _Entry, kind: str) -> _Entry:
        """The entry whose address, or one that it calls related, leads to `entry`."""
        own = entry.links["up"] + entry.links["self"]
        above = [href.rsplit("/", cut)[0] for href in own for cut in range(3)]
        return self._find(kind, above, self._before[entry][kind])

    def reading_type(self, entry: _Entry) -> _Entry:
        """Without a link, as many ReadingTypes as there are such entries pair off in order."""
        paired = len(self._of_kind["ReadingType"]) == len(self._of_kind[entry.kind])
        number = self._before[entry][entry.kind if paired else "ReadingType"]
        return self._find("ReadingType", entry.links["related"], number)

    def name_of(self, point: _Entry) -> str:
        """Its title; with its number, if others have the same."""
        if not point.kind:
            return "load"
        title = point.texts.get("title")
        address, *_ = *point.links["self"], str(self._before[point][point.kind])
        number = "" if title and self._titles[title] == 1 else address.rpartition("/")[2]
        return tidy_name(f"{title or ''} {number}") or "load"

    def _find(self, kind: str, addresses: list[str], number: int) -> _Entry:
        """The one entry of `kind` at an address, or that with this `number`; else an empty one."""
        for address in addresses:
            if len(linked := self._linked[kind, address]) == 1:
                return linked[0]
        entries = self._of_kind[kind]
        certain = len(entries) == 1 or (entries and self._ordered)
        return entries[max(number - 1, 0)] if certain else _Entry()


def _rows(name: str, block: _Entry, about: _Entry) -> Floats:
    """A block's readings as rows. One without a time period follows the one before."""
    rows = np.array(block.readings).reshape(-1, len(_READING) + 1)
    line, start, seconds, values, quality = rows.T
    seconds[np.isnan(seconds)] = about.code("intervalLength")
    quality[np.isnan(quality)] = about.code("defaultQuality")
    first = block.texts.get("start", "")
    if np.isnan(start).all() and first.isdecimal() and seconds.all():
        start[:] = float(first) + np.cumsum(seconds) - seconds
    sound = (start > 0) & (start < _LATEST) & (seconds >= 0) & (seconds < _LATEST)
    power = about.code("powerOfTenMultiplier")
    if not sound.all() or abs(power) > 12:
        raise NoTableError(
            f"{name}, row {line[sound.argmin()]:,.0f}: an IntervalReading needs a start and a "
            "duration in seconds, and a power of ten from -12 to 12. Download the file again."
        )
    values[:] = values * 10.0**power if power >= 0 else values / 10.0**-power
    return rows


def _kind(name: str, point: _Entry, about: _Entry, rows: Floats) -> _Kind | None:
    """What the `rows` of the usage point `name` measure; None if that is not electricity."""
    unit, flow = _UNITS.get(about.code("uom", 72)), _FLOWS.get(about.code("flowDirection"))
    if not (unit and flow and point.code("kind") == 0 and about.code("commodity") in _ELECTRICITY):
        return None
    unit, register = unit if about.kind else _NO_UNIT, about.code("tou")
    total = about.code("accumulationBehaviour") in _RUNNING_TOTALS
    # 0 for steps within a day, as a meter may go from hours to quarters; 1 for days; 2 beyond.
    coarseness = int(np.searchsorted([22 * HOUR, 26 * HOUR], np.median(rows[:, 2])))
    rank = unit != "Wh", coarseness, total, flow == "net", register > 0
    return _Kind(name, flow, f"{flow} {register}" if register else flow, total, unit, rank)


def _finest(found: list[_Kind]) -> list[_Kind]:
    """Each usage point's best kinds. Net flow or a sum of registers would count twice."""
    unit, best = min(found, key=lambda kind: kind.rank).unit, dict[object, tuple[int, ...]]()
    sides = {kind: (kind.point, kind.flow == "received") for kind in found if kind.unit == unit}
    for kind, side in sides.items():
        best[side] = min(kind.rank, best.get(side, kind.rank))
    kept = [kind for kind, side in sides.items() if kind.rank == best[side]]
    netted = {kind.point for kind in kept if kind.flow == "net"}
    return [kind for kind in kept if kind.flow == "net" or kind.point not in netted]
