"""The entries of an Atom feed with ESPI content, read as a stream."""

import math
import re
from array import array
from dataclasses import dataclass, field
from xml.parsers import expat

from lagwise.config.data import Limits
from lagwise.errors import InputError
from lagwise.ingest.sources.limits import too_deep

_RESOURCES = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"}
READING = ("start", "duration", "value", "quality")
_RUN = "lagwise-readings"


def _element(tag: str, inner: str) -> str:
    return rf"<(?P=prefix){tag}>\s*+{inner}\s*+</(?P=prefix){tag}>\s*+"


def _number(tag: str) -> str:
    return _element(tag, rf"(?P<{tag}>-?\d++(?:\.\d++)?)")


# Comments and their kin are matched only so that nothing inside them is.
_PLAIN = re.compile(
    (
        r"<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:\]\]>|\Z)|\?.*?(?:\?>|\Z)"
        r"|(?P<prefix>\w++:|)IntervalReading>\s*+"
        f"(?:{_number('cost')})?(?:{_element('ReadingQuality', _number('quality'))})?"
        f"{_element('timePeriod', _number('duration') + _number('start'))}{_number('value')}"
        rf"(?:{_number('tou')})?</(?P=prefix)IntervalReading>\s*+)"
    ).encode(),
    re.DOTALL,
)


@dataclass(eq=False)
class Entry:
    """One resource, with its links by relation and the text of its elements by name."""

    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """For each IntervalReading, its line and then the numbers in `READING`; NaN if absent."""


def read_entries(name: str, content: bytes, limits: Limits) -> list[Entry]:
    """`content` is UTF-8. A document type is refused, so that no entity is ever declared."""
    parser = expat.ParserCreate("utf-8")
    entries, text, depth = [Entry()], list[str](), 0
    reading: dict[str, str] | None = None
    content, runs = _without_plain_readings(content.lstrip())

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, reading
        depth += 1
        if depth > limits.depth:
            raise too_deep(name, limits)
        text.clear()
        if reading is None and tag.rpartition(":")[2] == "IntervalReading":
            reading = {}
        elif reading is None:
            _open(tag.rpartition(":")[2], attributes, entries)

    def end(tag: str) -> None:
        nonlocal depth, reading
        depth, tag = depth - 1, tag.rpartition(":")[2]
        if reading is None:
            entries[-1].texts.setdefault(tag, "".join(text).strip())
        elif tag != "IntervalReading":
            reading[tag] = "".join(text).strip()
        else:
            numbers = [float(reading.get(key) or math.nan) for key in READING]
            entries[-1].readings.extend([parser.CurrentLineNumber, *numbers])
            reading = None

    def take_run(target: str, number: str) -> None:
        if target == _RUN and number.isdecimal():
            if depth + 3 > limits.depth:
                raise too_deep(name, limits)
            entries[-1].readings += runs.pop(int(number), array("d"))

    def refuse_document_type(*_: object) -> None:
        raise InputError(
            f"{name} has a DOCTYPE, which Green Button files do not need and which could declare "
            "entities. Those are never expanded. Remove it, or download the file again."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text.append
    parser.ProcessingInstructionHandler = take_run
    parser.StartDoctypeDeclHandler = refuse_document_type
    try:
        parser.Parse(content, True)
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


def _without_plain_readings(content: bytes) -> "tuple[bytes, dict[int, array[float]]]":
    """The XML with an instruction in place of each run of ordinary readings, and their numbers.

    Such readings are nearly all of a file, and a call for each of their tags takes three times
    as long. Any other reading is left to the parser, on the line where it was.
    """
    kept = bytearray()
    runs: dict[int, array[float]] = {}
    done, line, run = 0, 1, array("d")
    for match in _PLAIN.finditer(content):
        start, duration, value, quality = match.group(*READING)
        if start is None:
            continue
        begin, end = match.span()
        if begin > done or not runs:
            line += content.count(b"\n", done, begin)
            kept += content[done:begin] + f"<?{_RUN} {len(runs)}?>".encode()
            run = runs[len(runs)] = array("d")
        run.fromlist([line, float(start), float(duration), float(value), float(quality or "nan")])
        breaks = content.count(b"\n", begin, end)
        kept += b"\n" * breaks
        done, line = end, line + breaks
    return bytes(kept) + content[done:], runs


def _open(tag: str, attributes: dict[str, str], entries: list[Entry]) -> None:
    entry = entries[-1]
    if tag == "entry":
        entries.append(Entry())
    elif tag == "link":
        href = attributes.get("href", "").rstrip("/")
        entry.links.setdefault(attributes.get("rel", ""), []).append(href)
    elif tag in _RESOURCES and entry.kind in ("", tag):
        entry.kind = tag
    elif tag in _RESOURCES:
        entries.append(Entry(tag))  # Some feeds put several resources in one entry.
