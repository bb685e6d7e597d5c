"""Green Button XML, the Energy Services Provider Interface (ESPI) of NAESB REQ.21.

A UsagePoint has MeterReadings, each with a ReadingType and IntervalBlocks. Atom links tie them
together, and the codes are those of the standard's schema, espi.xsd.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.header import NoTableError
from lagwise.ingest.tables.quality import Grade, good_enough
from lagwise.ingest.tables.table import Registers, Table, tidy_name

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
    links: dict[str, list[str]] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """For each IntervalReading, its line and then the numbers in `_READING`; NaN if absent."""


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
            entries[-1].links.setdefault(attributes.get("rel", ""), []).append(href)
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


@dataclass(frozen=True)
class _Kind:
    """What a ReadingType says."""

    flow: str
    register: int
    total: bool
    unit: str
    coarseness: int
    """0 for steps within a day, as a meter may go from hours to quarters; 1 for days; 2 beyond."""

    @property
    def rank(self) -> tuple[int, ...]:
        """A sort key, lowest for the best measure of a flow."""
        return self.unit != "Wh", self.coarseness, self.total, self.flow == "net", self.register > 0

    @property
    def channel(self) -> str:
        return f"{self.flow} {self.register}" if self.register else self.flow


def is_green_button(content: bytes) -> bool:
    head = content[:200_000].lstrip()
    return head.startswith(b"<") and bool(re.search(rb"naesb.org/espi|IntervalBlock\b", head))


def read_green_button(
    name: str,
    content: bytes,
    config: SourceConfig,
    limits: Limits,
    findings: Findings,
    beside: Iterable[tuple[str, bytes]] = (),
) -> Table:
    """A row for each reading of electricity, in Wh (or W) with the power of ten applied.

    If the feed has no ReadingType, that is looked for in the feeds `beside` it.
    """
    entries = _read_entries(name, content, limits)
    if borrows := not any(entry.kind == "ReadingType" for entry in entries):
        lenders = [one for one in beside if re.search(rb"ReadingType|UsagePoint[\s>]", one[1])]
        entries = _with_borrowed(entries, [_read_entries(*one, limits) for one in lenders])
    feed = _Feed(entries, ordered=not borrows)
    found: dict[tuple[str, _Kind], list[Floats]] = {}
    others = 0
    for block in (entry for entry in feed.entries if entry.readings):
        meter_reading = feed.owner(block, "MeterReading")
        point = feed.owner(meter_reading or block, "UsagePoint")
        about = feed.reading_type(meter_reading or block)
        if not about.kind and getattr(config, "target", []) != [_NO_UNIT]:
            raise InputError(
                f"{name} has readings without a ReadingType, so their unit and power of ten are "
                "unknown. Name the files with its MeterReading and ReadingType as sources too, "
                f"or take the numbers as they stand with --target {_NO_UNIT}."
            )
        rows = _rows(name, block, about)
        if (kind := _kind(point, about, rows)) is None:
            others += 1
        else:
            found.setdefault((feed.name_of(point), kind), []).append(rows)
    if not found:
        held = "gas, water or other readings" if others else "no IntervalReading"
        raise NoTableError(f"{name} is Green Button XML, but has {held} and no electricity.")
    kept = _finest(list(found))
    if others or len(kept) < len(found):
        findings.note(f"{name}: left out what is not electricity, or sums up finer readings.")
    findings.conclude("format", "Green Button XML")

    parts = [np.concatenate(found[key]) for key in kept]
    owner = np.repeat(np.arange(len(kept)), [len(part) for part in parts])
    line, start, seconds, values, quality = np.concatenate(parts).T
    grades = Grade.SUBSTITUTED * np.isin(quality, _SUBSTITUTED)
    grades += Grade.ESTIMATED * np.isin(quality, _ESTIMATED)
    # Some utilities mark each interval's use as a total, so the values get the last word.
    totals = all(kind.total for _, kind in kept)
    cells = pd.DataFrame(
        {
            "start": pd.to_datetime(start.astype("i8"), unit="s", utc=True),
            "end": pd.to_datetime((start + seconds).astype("i8"), unit="s", utc=True),
            "usage point": pd.Categorical([point for point, _ in kept])[owner],
            "channel": pd.Categorical([kind.channel for _, kind in kept])[owner],
            "cumulative " * totals + kept[0][1].unit: good_enough(
                name, values, grades, config, findings
            ),
        },
        index=line.astype("i8"),
    )
    if totals:
        cells = cells.drop(columns="start")
    imports = sorted({kind.channel for _, kind in kept if kind.flow != "received"})
    exports = sorted({kind.channel for _, kind in kept if kind.flow == "received"})
    registers = Registers(imports, exports, ["channel"], "usage point", totals)
    return Table(name, cells, registers=registers)


def _with_borrowed(own: list[_Entry], feeds: list[list[_Entry]]) -> list[_Entry]:
    """`own`, after what is said by the `feeds` that link to its blocks or have no readings."""
    ups = {up for entry in own if entry.readings for up in entry.links.get("up", [])}
    lent = [
        entry
        for feed in feeds
        if not any(entry.readings for entry in feed)
        or any(ups.intersection(entry.links.get("related", [])) for entry in feed)
        for entry in feed
    ]
    about = {(e.kind, *e.links.get("self", [id(e)])): e for e in lent + own if not e.readings}
    return [*about.values(), *(entry for entry in own if entry.readings)]


class _Feed:
    """Follows the links between entries. Where they lead nowhere, the order decides, if any."""

    def __init__(self, entries: list[_Entry], *, ordered: bool) -> None:
        self.entries, self._ordered = entries, ordered
        self._linked: dict[tuple[str, str], list[_Entry]] = {}
        self._of_kind: dict[str, list[_Entry]] = {}
        self._before: dict[_Entry, dict[str, int]] = {}
        for entry in entries:
            self._of_kind.setdefault(entry.kind, []).append(entry)
            self._before[entry] = {kind: len(seen) for kind, seen in self._of_kind.items()}
            for href in {*entry.links.get("self", []), *entry.links.get("related", [])}:
                self._linked.setdefault((entry.kind, href), []).append(entry)
        self._titles = Counter(e.texts.get("title") for e in self._of_kind.get("UsagePoint", []))

    def owner(self, entry: _Entry, kind: str) -> _Entry | None:
        """The entry whose address, or one that it calls related, leads to `entry`."""
        for href in (*entry.links.get("up", []), *entry.links.get("self", [])):
            for above in (href.rsplit("/", cut)[0] for cut in range(3)):
                if len(owners := self._linked.get((kind, above), [])) == 1:
                    return owners[0]
        return self._nearest(entry, kind)

    def reading_type(self, entry: _Entry) -> _Entry:
        for href in entry.links.get("related", []):
            if len(types := self._linked.get(("ReadingType", href), [])) == 1:
                return types[0]
        types, alike = self._of_kind.get("ReadingType", []), self._of_kind[entry.kind]
        if len(types) == len(alike) and self._ordered:
            return types[self._before[entry][entry.kind] - 1]
        return self._nearest(entry, "ReadingType") or _Entry()

    def name_of(self, point: _Entry | None) -> str:
        """Its title; with its number, if others have the same."""
        if point is None:
            return "load"
        title = point.texts.get("title")
        address = point.links.get("self", [str(self._before[point][point.kind])])[0]
        number = "" if title and self._titles[title] == 1 else address.rpartition("/")[2]
        return tidy_name(f"{title or ''} {number}") or "load"

    def _nearest(self, entry: _Entry, kind: str) -> _Entry | None:
        entries = self._of_kind.get(kind, [])
        if not entries or (len(entries) > 1 and not self._ordered):
            return None
        return entries[max(self._before[entry].get(kind, 0) - 1, 0)]


def _code(entry: _Entry | None, key: str, default: int = 0) -> int:
    text = entry.texts.get(key, "") if entry else ""
    return int(text) if re.fullmatch(r"[-+]?\d{1,9}", text) else default


def _rows(name: str, block: _Entry, about: _Entry) -> Floats:
    """A block's readings as rows. One without a time period follows the one before."""
    rows = np.array(block.readings).reshape(-1, len(_READING) + 1)
    line, start, seconds, values, quality = rows.T
    seconds[np.isnan(seconds)] = _code(about, "intervalLength")
    quality[np.isnan(quality)] = _code(about, "defaultQuality")
    first = block.texts.get("start", "")
    if np.isnan(start).all() and first.isdecimal() and seconds.all():
        start[:] = float(first) + np.cumsum(seconds) - seconds
    sound = (start > 0) & (start < _LATEST) & (seconds >= 0) & (seconds < _LATEST)
    power = _code(about, "powerOfTenMultiplier")
    if not sound.all() or abs(power) > 12:
        raise NoTableError(
            f"{name}, row {line[sound.argmin()]:,.0f}: an IntervalReading needs a start and a "
            "duration in seconds, and a power of ten from -12 to 12. Download the file again."
        )
    values[:] = values * 10.0**power if power >= 0 else values / 10.0**-power
    return rows


def _kind(point: _Entry | None, about: _Entry, rows: Floats) -> _Kind | None:
    unit, flow = _UNITS.get(_code(about, "uom", 72)), _FLOWS.get(_code(about, "flowDirection"))
    electric = _code(point, "kind") == 0 and _code(about, "commodity") in _ELECTRICITY
    if not (unit and flow and electric):
        return None
    unit = unit if about.kind else _NO_UNIT
    total = _code(about, "accumulationBehaviour") in _RUNNING_TOTALS
    coarseness = int(np.searchsorted([22 * 3600, 26 * 3600], np.median(rows[:, 2])))
    return _Kind(flow, _code(about, "tou"), total, unit, coarseness)


def _finest(found: list[tuple[str, _Kind]]) -> list[tuple[str, _Kind]]:
    """Each usage point's best kinds. Net flow or a sum of registers would count twice."""
    unit = min((kind for _, kind in found), key=lambda kind: kind.rank).unit
    by_side: dict[tuple[str, bool], list[_Kind]] = {}
    for point, kind in found:
        if kind.unit == unit:
            by_side.setdefault((point, kind.flow == "received"), []).append(kind)
    kept = [
        (point, kind)
        for (point, _), kinds in by_side.items()
        for kind in kinds
        if kind.rank == min(other.rank for other in kinds)
    ]
    netted = {point for point, kind in kept if kind.flow == "net"}
    return [(point, kind) for point, kind in kept if kind.flow == "net" or point not in netted]
