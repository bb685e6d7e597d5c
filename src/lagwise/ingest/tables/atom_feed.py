"""The entries of an Atom feed with ESPI content, read as a stream."""

import math
from array import array
from dataclasses import dataclass, field
from xml.parsers import expat

from lagwise.config.data import Limits
from lagwise.errors import InputError
from lagwise.ingest.sources.limits import too_deep

_RESOURCES = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"}
READING = ("start", "duration", "value", "quality")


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
    entries, text, depth, deepest = [Entry()], list[str](), 0, limits.depth
    reading: dict[str, str] | None = None

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, reading
        depth += 1
        if depth > deepest:
            raise too_deep(name, limits)
        text.clear()
        if reading is not None:
            return
        tag, entry = tag.rpartition(":")[2], entries[-1]
        if tag == "IntervalReading":
            reading = {}
        elif tag == "entry":
            entries.append(Entry())
        elif tag == "link":
            href = attributes.get("href", "").rstrip("/")
            entry.links.setdefault(attributes.get("rel", ""), []).append(href)
        elif tag in _RESOURCES and entry.kind in ("", tag):
            entry.kind = tag
        elif tag in _RESOURCES:
            entries.append(Entry(tag))  # Some feeds put several resources in one entry.

    def end(tag: str) -> None:
        nonlocal depth, reading
        depth -= 1
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if reading is None:
            entries[-1].texts.setdefault(tag, "".join(text).strip())
        elif tag != "IntervalReading":
            reading[tag] = "".join(text)
        else:
            numbers = [float(reading.get(key, "").strip() or math.nan) for key in READING]
            entries[-1].readings.extend([parser.CurrentLineNumber, *numbers])
            reading = None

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
