"""JSON and JSON Lines as a list of documents, with the further pages of an API's reply."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import httpx

from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.download import Reply, further_pages
from lagwise.ingest.tables.delimited import to_utf8

_NOT_BLANK = re.compile(r"\S")
# Keys are compared in lower case, and without what is not a letter.
_LINK = re.compile(r"(odata)?next(page)?(url|uri|link|href)?")
_CURSORS = {
    "nextcursor": "cursor",
    "nextpagetoken": "pageToken",
    "nexttoken": "nextToken",
    "nextpage": "page",
}
_TOTAL = re.compile(r"total(count|records|results|rows|items|elements)?|count|nhits")
_LAST_PAGE = re.compile(r"totalpages|lastpage|pagecount|pages")


def is_json(content: bytes) -> bool:
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', content[:2000]) is not None


def _parse_json(name: str, content: bytes, limits: Limits, findings: Findings) -> list[Any]:
    """Parse UTF-8 that holds one document, or several one after the other."""
    text, decoder = content.decode(errors="replace"), json.JSONDecoder()
    documents, place = [], 0
    try:
        while start := _NOT_BLANK.search(text, place):
            document, place = decoder.raw_decode(text, start.start())
            documents.append(document)
    except RecursionError:
        limits.check("depth", math.inf, name)
    except ValueError as error:
        if not documents or "\n" in text[place:].lstrip():
            row = f", row {error.lineno:,}" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(
                f"{name}{row}: the JSON is damaged or cut short. Fetch or save it again."
            ) from None
        findings.warn(f"{name}: the last line is cut short, and was left out.")
    return documents or [None]


class Pages:
    """Reads the replies of one source, and keeps count of what they say is still to come."""

    def __init__(self, config: SourceConfig, limits: Limits, findings: Findings) -> None:
        self._config, self._limits, self._findings = config, limits, findings
        self._records, self._promised, self._name = 0, 0, ""
        self._goes_on: list[bool] = []

    def read(self, name: str, reply: Reply) -> list[Any]:
        """Return the documents in `reply` and, if it came from a URL, in its further pages."""
        config, limits, findings = self._config, self._limits, self._findings
        documents = _parse_json(name, reply.content, limits, findings)
        records, asked = _length(documents[-1]), 1

        def next_url(last: Reply) -> str | None:
            return _next_url(name, last, documents[-1], records)

        for part, page in further_pages(name, reply, next_url, config, limits):
            text = to_utf8(part, page.content, config.encoding, findings)
            following, asked = _parse_json(part, text, limits, findings), asked + 1
            if _records(following[-1]) == _records(documents[-1]):
                break  # The server pages in some other way.
            documents += following
            records += _length(following[-1])
        if asked > 1:
            findings.note(f"{name}: asked for {asked:,} pages.")
        self._count(name, documents)
        return documents

    def warn_of_missing(self) -> None:
        """Warn if pages are missing. Call it after all files, since each may be a page."""
        if self._promised > self._records:
            lack = (
                f"says that there are {self._promised:,} records, but {self._records:,} were read"
            )
        elif self._goes_on and all(self._goes_on):
            lack = "names a next page, but the last page was not read"
        else:
            return
        self._findings.warn(f"{self._name} {lack}. Name every page as a source.")

    def _count(self, name: str, documents: list[Any]) -> None:
        pages = documents[0] if len(documents) == 1 and type(documents[0]) is list else documents
        for page in pages if pages and _length(pages[0]) else []:
            about = _about(page)
            self._records += _length(page)
            self._promised = max(self._promised, _number(about, _TOTAL))
            self._goes_on.append(any(_LINK.fullmatch(key) or key in _CURSORS for key in about))
            self._name = self._name or name


def _next_url(name: str, reply: Reply, page: Any, records: int) -> str | None:
    """Follow a link, or else set the cursor, page number or offset that `page` calls for."""
    if not _length(page):
        return None
    here, about = httpx.URL(reply.url or ""), _about(page)
    links = (str(value) for key, value in about.items() if _LINK.fullmatch(key))
    if url := reply.linked(name, next((x for x in links if re.match(r"https?:|[/?]", x)), None)):
        return url
    for key, parameter in _CURSORS.items():
        if key in about:
            return str(here.copy_set_param(parameter, about[key]))
    number, offset = (_whole(here.params.get(key, "")) for key in ("page", "offset"))
    if last := _number(about, _LAST_PAGE):
        number = max(number, 1)
        return str(here.copy_set_param("page", number + 1)) if number < last else None
    if max(records, offset + _length(page)) < _number(about, _TOTAL):
        return str(here.copy_set_param("offset", offset + _length(page)))
    return None


def _envelope(page: Any, levels: int = 3) -> Iterator[tuple[str, Any]]:
    """What stands around a page's records."""
    for key, value in page.items() if type(page) is dict and levels else ():
        if type(value) is dict and "href" not in value:
            yield from _envelope(value, levels - 1)
        else:
            yield key, value["href"] if type(value) is dict else value


def _about(page: Any) -> dict[str, Any]:
    filled = ((key, value) for key, value in _envelope(page) if value and type(value) in (str, int))
    return {re.sub("[^a-z]", "", key.lower()): value for key, value in filled}


def _records(page: Any) -> list[Any]:
    lists = [page] if type(page) is list else [v for _, v in _envelope(page) if type(v) is list]
    return max(lists, key=len, default=[])


def _length(page: Any) -> int:
    return len(_records(page))


def _number(about: dict[str, Any], keys: re.Pattern[str]) -> int:
    return max((_whole(str(v)) for key, v in about.items() if keys.fullmatch(key)), default=0)


def _whole(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 12 else 0
