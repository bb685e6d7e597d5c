"""JSON and JSON Lines as a list of documents."""

import gc
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lagwise.config.data import Limits
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.limits import too_deep

_BLANK = re.compile(r"\s*")
_BATCH_BYTES = 1_000_000


def is_json(content: bytes) -> bool:
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', content[:2000]) is not None


def parse_json(name: str, content: bytes, limits: Limits, findings: Findings) -> list[Any]:
    """`content` is UTF-8: one document, or several one after the other."""
    decoder = json.JSONDecoder(object_hook=_TextSharer().share)
    try:
        with _no_collection():
            documents, place = _whole_lines(content, decoder)
            text = str(memoryview(content)[place:], errors="replace")
            lines_before, place = content.count(b"\n", 0, place), _skip_blank(text, 0)
            while place < len(text):
                document, end = decoder.raw_decode(text, place)
                documents.append(document)
                place = _skip_blank(text, end)
    except RecursionError:
        raise too_deep(name, limits) from None
    except ValueError as error:
        if not documents or "\n" in text[place:]:
            known = isinstance(error, json.JSONDecodeError)
            row = f", row {lines_before + getattr(error, 'lineno', 0):,}" if known else ""
            raise InputError(
                f"{name}{row}: the JSON is damaged or cut short. Fetch or save it again."
            ) from None
        findings.warn(f"{name}: the last line is cut short, and was left out.")
    return documents or [None]


def _whole_lines(content: bytes, decoder: json.JSONDecoder) -> tuple[list[Any], int]:
    """As many JSON Lines as can be read in batches, which is far quicker, and where they end."""
    documents: list[Any] = []
    place = 0
    while (end := content.find(b"\n", place + _BATCH_BYTES, place + 2 * _BATCH_BYTES)) > 0:
        lines = [line for line in content[place:end].split(b"\n") if line.strip()]
        try:
            batch = decoder.decode(f"[{b','.join(lines).decode(errors='replace')}]")
        except ValueError:
            break
        if len(batch) != len(lines):
            break
        documents += batch
        place = end
    return documents, place


class _TextSharer:
    """Names and units repeat in every record, and would take most of the memory."""

    def __init__(self) -> None:
        self._seen: dict[str, str] = {}

    def share(self, record: dict[str, Any]) -> dict[str, Any]:
        seen = self._seen
        if len(seen) > 200_000:
            seen.clear()
        for key, value in record.items():
            if type(value) is str:
                record[key] = seen.setdefault(value, value)
        return record


@contextmanager
def _no_collection() -> Iterator[None]:
    """The collector would walk the growing document again and again, and find no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _skip_blank(text: str, place: int) -> int:
    blank = _BLANK.match(text, place)
    return blank.end() if blank else place
