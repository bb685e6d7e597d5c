"""The pages of an API's reply: asking for the next, and noticing that some are missing."""

import re
from collections.abc import Iterator
from typing import Any

import httpx

from lagwise.config.data import Limits, SourceConfig
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.download import Reply, download, followed
from lagwise.ingest.sources.limits import MEGABYTE, too_large, too_many_pages
from lagwise.ingest.tables.encoding import to_utf8
from lagwise.ingest.tables.json_text import parse_json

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


def is_paging_key(key: str) -> bool:
    return (
        re.search("(?i)next|prev|page|cursor|token|offset|link|href|url|request", key) is not None
    )


class Pages:
    """Reads the replies of one source, and keeps count of what they say is still to come."""

    def __init__(self, config: SourceConfig, limits: Limits, findings: Findings) -> None:
        self._config, self._limits, self._findings = config, limits, findings
        self._records, self._promised, self._name = 0, 0, ""
        self._goes_on: list[bool] = []

    def read(self, name: str, reply: Reply) -> list[Any]:
        """The documents in `reply` and, if it came from a URL, in the pages that follow it."""
        documents, size = (
            parse_json(name, reply.content, self._limits, self._findings),
            len(reply.content),
        )
        page, asked, records = documents[-1], {reply.url}, _length(documents[-1])
        while reply.url and (url := self._next(name, reply, page, records)) and url not in asked:
            if len(asked) >= self._limits.pages:
                raise too_many_pages(name, self._limits)
            asked.add(url)
            part = f"{name}, page {len(asked):,}"
            reply = download(url, part, self._config, self._limits)
            if (size := size + len(reply.content)) > self._limits.file_mb * MEGABYTE:
                raise too_large(name, "file_mb", self._limits)
            text = to_utf8(part, reply.content, self._config.encoding, self._findings)
            following = parse_json(part, text, self._limits, self._findings)
            if _records(following[-1]) == _records(page):
                break  # The server pages in some other way.
            documents += following
            page, records = following[-1], records + _length(following[-1])
        if len(asked) > 1:
            self._findings.note(f"{name}: asked for {len(asked):,} pages.")
        self._count(name, documents)
        return documents

    def warn_of_missing(self) -> None:
        """Pages may come as files of their own, so this waits until all are read."""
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

    def _next(self, name: str, reply: Reply, page: Any, records: int) -> str | None:
        if not _length(page):
            return None
        here, about = httpx.URL(reply.url or ""), _about(page)
        links = (str(value) for key, value in about.items() if _LINK.fullmatch(key))
        if link := reply.next_page or next(
            (x for x in links if re.match(r"https?:|[/?]", x)), None
        ):
            return followed(name, here, link)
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
