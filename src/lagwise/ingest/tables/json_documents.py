"""JSON and JSON Lines as a list of documents, with the further pages of an API's reply."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import httpx

from lagwise.config.data import Limits
from lagwise.errors import InputError
from lagwise.ingest.findings import Reader
from lagwise.ingest.sources.download import ADVICE, RefusedError, Reply, download, whole_number
from lagwise.ingest.tables.delimited import to_utf8
from lagwise.ingest.tables.json_tables import HEADERS, Flattener

_NOT_BLANK = re.compile(r"\S")
_OPAQUE = r"(?!utc|gmt)[a-z]{3}.*\d"
"""An `offset` that is a cursor, and neither a count nor a clock's."""
# Keys and parameters are compared in lower case, and without what is not a letter.
_NEXT = "next(pag(e|ing)|records?)?(ur[li]|href|token|cursor|key|offset|after|id)?|.*nextlink"
_CURSOR = "(page|resum.*)token|(end|after)?cursor|after|continuation(token)?|nextmarker|bookmark"
_ITEMS = "(pages?|data|records?|results?|rows?|items?|elements|entries|hits)"
_MORE = f"(has|is)?(more|next|truncated){_ITEMS}?(available)?|exceededtransferlimit"
_LEFT = f"(num)?{_ITEMS}?(remaining|left|omitted){_ITEMS}?(count)?"
_PART = f"(is|was)?{_ITEMS}?(partial|incomplete|truncated|limit(ed|reached)|timedout){_ITEMS}?"
_WHOLE = f"(is)?(all)?{_ITEMS}?(complete|done|finished|exhaustive|endof.*|eof)"
_TOTAL = f"total(?!page){_ITEMS}?(count|size)?|(odata|record)?count|nhits|numbermatched"
_PAGES, _SIZE = "(total|num)?pages|lastpage|pagecount", "limit|(page)?size|perpage"
_PAGE, _OFFSET = "(current)?page(number|num|no)?|number", "(result)?offset|skip|start(index|at)"


def is_json(content: bytes) -> bool:
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', content[:2000]) is not None


def _parse_json(name: str, content: bytes, reader: Reader) -> list[Any]:
    """Parse UTF-8 that holds one document, or several one after the other."""
    text, decoder = content.decode(errors="replace"), json.JSONDecoder()
    documents, place = [], 0
    try:
        while start := _NOT_BLANK.search(text, place):
            document, place = decoder.raw_decode(text, start.start())
            documents.append(document)
    except RecursionError:
        reader.limits.check("depth", math.inf, name)
    except ValueError as error:
        if not documents or "\n" in text[place:].lstrip():
            row = f", row {error.lineno:,}" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(
                f"{name}{row}: the JSON is damaged or cut short. Fetch or save it again."
            ) from None
        reader.warn(f"{name}: the last line is cut short, and was left out.")
    return documents or [None]


class _Page:
    """One page of a reply: its records, which are the list `key`, and its signs of more."""

    def __init__(self, document: Any, headers: Mapping[str, str], key: str | None = None) -> None:
        around = dict(_envelope(document))
        lists = {k: v for k, v in around.items() if type(v) is list and k.lower() not in HEADERS}
        self.key = max(lists, key=lambda k: len(lists[k]), default=None) if key is None else key
        self.records: list[Any] = [document] if self.key is None else lists.get(self.key, [])
        self.about = about = _announced(headers)
        about |= {k: v for k, v in around.items() if type(v) not in (list, float)}
        self.total, self.pages = (_count(keys, about) if lists else 0 for keys in (_TOTAL, _PAGES))
        flags = [str(v).lower() for v in _named(_MORE, about).values()]
        flags += [str(not v).lower() for v in _named("(is)?last", about).values() if v is bool(v)]
        pointers = {} if "false" in flags else _named(f"{_NEXT}|{_CURSOR}", about)
        pointers |= {k: v for k, v in _named("offset", about).items() if re.match(_OPAQUE, str(v))}
        self.is_page = self.key in around or bool(pointers) or not around
        self.next = {k: str(v) for k, v in pointers.items() if v and v is not True}
        links = (v for k, v in self.next.items() if not re.search("(?i)token|cursor|after", k))
        self.link = next((link for link in links if re.match(r"https?:|/|.*\?", link)), None)
        is_told = flags or pointers or self.total or self.pages
        is_full = _named(f"{_PAGE}|{_OFFSET}", about) and len(self.records) == _count(_SIZE, about)
        self.more = "true" in flags if is_told else bool(is_full)
        self.more |= bool(lists and _count(_LEFT, about))
        self.is_part = bool(lists) and _is_part(about)
        """Of a whole reply, that is a sign of more. Of a record, it may be an unfinished day."""
        self.mark = hash(str(self.records[:1000]))

    def guesses(self, query: Mapping[str, str]) -> list[tuple[str, object]]:
        """The parameters that may give the next page, since few replies say what to send back."""
        found: list[tuple[str, object]] = []
        for key, value in self.next.items():
            # `next_page_token` goes back as `page_token`, but `nextToken` as it is.
            own = re.sub(r"(?i)^next[-_.]?(?!_?token$)(?=.)", "", key)
            names = own[0].lower() + own[1:], key, "page", "cursor", "after", "start_cursor"
            found += [(name, value) for name in names]
        if found or not self.records:
            return found
        asked, said = _named(_PAGE, query), _named(_PAGE, self.about)
        # Where nothing says that the pages count from 1, page 1 may be the second.
        numbers = [_count(_PAGE, asked or said) + 1] if asked or said else [1, 2]
        found = [(name, number) for name in (*asked, "page", *said) for number in numbers]
        usual = "resultOffset" if "exceededTransferLimit" in self.about else "offset"
        offsets = *_named(_OFFSET, query), usual, *_named(_OFFSET, self.about), "skip"
        skips = [(name, _count(_OFFSET, query) + len(self.records)) for name in offsets]
        found = [*found, *skips] if asked or said or self.pages else [*skips, *found]
        last = self.records[-1] if type(self.records[-1]) is dict else {}
        return found + [("starting_after", last["id"]) for _ in {"id"} & last.keys()]


class Pages:
    """Reads the replies of one source. Of a URL it gives all pages, or raises."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._saved = reader, list[tuple[str, int, int, int, bool]]()

    def read(self, reply: Reply) -> list[Any]:
        """Return the documents in `reply` and, if it came from a URL, in its further pages."""
        documents = _parse_json(reply.name, reply.content, reader := self._reader)
        if reply.url:
            return _follow(reply, documents, reader)
        saved = documents[0] if len(documents) == 1 and type(documents[0]) is list else documents
        for page in (_Page(one, {}) for one in saved) if len(saved) <= reader.limits.pages else ():
            if page.key:
                goes_on = page.more or page.is_part or bool(page.next)
                self._saved.append((reply.name, len(page.records), page.total, page.pages, goes_on))
        return documents

    def warn_of_missing(self) -> None:
        """Warn if files are not all pages of their reply. Call it after the last file."""
        if self._saved:
            names, records, totals, pages, goes_on = zip(*self._saved, strict=True)
            unended = all(goes_on) and max(totals) <= max(records)
            if lack := _lack(sum(records), max(totals), len(names), max(pages), unended):
                self._reader.warn(f"{names[0]} {lack}. Name every page as a source.")


def _follow(reply: Reply, documents: list[Any], reader: Reader) -> list[Any]:
    """Add pages to `documents` while there is a sign of more, and a request that gets them."""
    page, start = _Page(documents[-1], reply.headers), httpx.URL(reply.url or "").params
    name, seen, records = reply.name, [page.mark], len(page.records)
    asked, way, total, pages = {reply.url}, None, 0, 0
    while True:
        here, link = httpx.URL(reply.url or ""), reply.linked(page.link)
        page.next = {k: v for k, v in page.next.items() if v != here.params.get(k)}  # An echo.
        # Each of several meters may have pages of its own.
        inner = (_Page(record, {}) for record in page.records[: reader.limits.pages])
        goes_on = page.more or any(one.key and (one.more or one.link) for one in inner)
        goes_on |= page.is_part or bool(page.records and (link or page.next))
        total, pages = page.total or total, page.pages or pages
        may_go_on = page.next or _lack(records, total, len(seen), pages, goes_on)
        guesses = page.guesses(here.params) if may_go_on and not link else []
        urls = {str(here.copy_set_param(k, v)): k for k, v in guesses if way in (None, k)}
        # Some servers link to the next offset for ever, while others have empty pages midway.
        if link and (page.records or not _named(f"{_PAGE}|{_OFFSET}", here.params)):
            urls = {link: ""}
        found = None
        for url in [url for url in urls if url not in asked]:
            asked.add(url)
            reader.limits.check("pages", len(seen) + 1, name)
            with suppress(*(RefusedError,) * (not link)):
                got = download(url, f"{name}, page {len(seen) + 1:,}", reader)
                parsed = _parse_json(got.name, to_utf8(got.name, got.content, reader), reader)
                new = _Page(parsed[-1], got.headers, page.key)
                # A server that does not know the parameter gives a page again.
                if new.records and new.mark not in seen:
                    found = got, parsed, new, urls[url] or None
                    break
                if not new.records and new.is_page:
                    found = found or (got, [], new, urls[url] or None)
        if not found:
            break
        reply, parsed, page, way = found
        documents += parsed
        seen.append(page.mark)
        records += len(page.records)
    if len(seen) > 1:
        reader.note(f"{name}: read {len(seen):,} pages.")
    total *= total > records and total not in _sums(name, documents, reader.limits)
    if lack := _lack(records, total, len(seen), pages, goes_on):
        # Only a URL that begins at a later page asks for less than all.
        if goes_on or not (_count(_PAGE, start) > 1 or _count(_OFFSET, start)):
            raise InputError(f"{name} {lack}, and no request gave the rest. {ADVICE}")
        reader.warn(f"{name} {lack}, since it begins at a later page.")
    return documents


def _lack(records: int, total: int, read: int, pages: int, goes_on: bool) -> str | None:
    if total > records:
        return f"says that there are {total:,} records, but {records:,} were read"
    if pages > read:
        return f"says that there are {pages:,} pages, but {read:,} were read"
    return "names a next page, which was not read" if goes_on else None


def _sums(name: str, documents: list[Any], limits: Limits) -> Iterator[int]:
    """What else a `total` may be: the length of an inner list, or the sum of the readings."""
    for level in Flattener(name, limits).levels(documents):
        yield len(level.owner)
        for values in level.columns.values() if level.path else ():
            yield round(sum(v for v in values if type(v) in (int, float) and abs(v) < 1e18))


def _is_part(about: Mapping[str, Any]) -> bool:
    """Whether a page calls itself partial: by a flag, by denying that it is whole, or in a word."""
    part, whole, status = (_named(keys, about).values() for keys in (_PART, _WHOLE, "stat(e|us)"))
    said = any(_named(f"{_PART}.*", {str(word): word}) for word in status)
    return said or any(v in (1, "true") for v in part) or any(v in (0, "false") for v in whole)


def _announced(headers: Mapping[str, str]) -> dict[str, Any]:
    """What a reply's headers say, by the names that a body would use."""
    about = {re.sub("^(x-)?(wp-|pagination-)?", "", k): v for k, v in headers.items()}
    about |= re.findall(r'"(\w+)": ?(\w+)', headers.get("x-pagination", ""))
    counted = re.fullmatch(r"(?!bytes)\D*\d+-\d+/(\d+)", headers.get("content-range", ""))
    return about | ({"total": counted[1]} if counted else {})


def _envelope(page: Any, name: str = "", levels: int = 4) -> Iterator[tuple[str, Any]]:
    """A page's lists and plain values by their keys, which within `next` begin with that word."""
    if type(page) is list and name.endswith("links"):
        page = {link.get("rel"): link for link in page if type(link) is dict}
    elif type(page) is list and [*map(type, page[:3])] == [dict, list]:
        page = page[0] | {"records": page[1]}
    elif type(page) is dict and page.keys() == {"value", "relation"}:
        page = page["value"]  # A total, as Elasticsearch gives it.
    elif name == "LastEvaluatedKey":
        name, page = "more", bool(page)  # DynamoDB's cursor is an object.
    if type(page) is not dict:
        yield name, page
    elif str(next(iter(page), ""))[:1].isdigit():
        yield name, list(page.items())
    elif levels and not re.search("(?i)rate.?limit|quota|credit|throttl", name):
        # Of two keys with one name, the outer comes last and stands.
        for key, value in sorted(page.items(), key=lambda item: type(item[1]) is not dict):
            yield from _envelope(value, f"next.{key}" if name == "next" else str(key), levels - 1)


def _named(keys: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in values.items() if re.fullmatch(keys, re.sub("[^a-z]", "", k.lower()))}


def _count(keys: str, values: Mapping[str, Any]) -> int:
    return max(map(whole_number, _named(keys, values).values()), default=0)
