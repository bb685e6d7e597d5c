"""Fetching a URL. Messages name it only as the config wrote it, without credentials."""

import itertools
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from html import unescape
from typing import NamedTuple

import httpx

from lagwise.config.addresses import fill_in
from lagwise.config.data import MEGABYTE
from lagwise.config.proxies import http_client
from lagwise.errors import InputError, LagwiseError
from lagwise.ingest.findings import Reader
from lagwise.logs import quiet
from lagwise.outages import OutageError, given_up, retried, within

ADVICE = "Ask for larger pages or shorter periods, or save the pages as files."
_WORTH_RETRYING = (202, 206, 408, 425, 429)
"""The first two say that the file is not ready, and that this is only a part of it."""
_CREDENTIAL = re.compile(r"(?i)key|secret|auth|(access|api|security)_?token|^token$")
_ATOM_NEXT = rb"""<(?:\w+:)?link(?=[^<>]*\srel=["']next["'])[^<>]*\shref=["']([^"']+)"""


class RefusedError(InputError):
    """The server will not answer this request, however often it is made."""


class Reply(NamedTuple):
    """The bytes of a file, and where a download of them came from."""

    name: str
    """What stands for it in messages."""
    content: bytes
    url: str | None = None
    """The address that was asked, with its secrets filled in."""
    headers: Mapping[str, str] = {}

    def linked(self, link: str | None = None) -> str | None:
        """Return the next page's URL, from the `Link` header or else `link`, with credentials."""
        links = httpx.Response(200, headers=self.headers).links
        if not (link := links.get("next", {}).get("url") or link):
            return None
        try:
            there = (here := httpx.URL(self.url or "")).join(link)
        except (httpx.InvalidURL, ValueError):
            raise InputError(
                f"{self.name}: the link to its next page is not a valid URL."
            ) from None
        if (there.host, there.port) != (here.host, here.port):
            raise InputError(f"{self.name}: its next page is on another server. {ADVICE}")
        for key, value in here.params.items():
            if _CREDENTIAL.search(key) and key not in there.params:
                there = there.copy_set_param(key, value)
        return str(there.copy_with(scheme=here.scheme, userinfo=here.userinfo))


def download(url: str, name: str, reader: Reader) -> Reply:
    """Fetch `url`, and try again after faults that may pass. `name` stands for it in messages."""
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{name}: only http and https URLs are read. For a database, set sql.url.")
    config, room = reader.config, reader.limits.file_mb * MEGABYTE - reader.sizes["file_mb"]
    headers = {"Authorization": f"Bearer {fill_in(config.token)}"} if config.token else {}
    longest, tries = config.longest_wait, itertools.count()

    def get() -> Reply:
        next(tries)
        response, content = http_get(url, name, config.timeout, room, headers)
        if _is_whole(response):
            return Reply(name, content, url, response.headers)
        status, asked = response.status_code, asked_pause(response)
        cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}"
        if not may_pass(response):
            raise RefusedError(f"{name}: {cause}. Check the URL and credentials.")
        raise OutageError(f"{cause}, and asks to wait {asked:,.0f} s" if asked else cause, asked)

    try:
        reply = retried(lambda: within(longest, get, name), name, config.retries + 1, longest)
    except OutageError as error:
        raise LagwiseError(f"Cannot download {name}: {error}. Tries made: {next(tries)}.") from None
    reader.count("file_mb", len(reply.content), name)
    return reply


def download_pages(url: str, name: str, reader: Reader) -> Iterator[Reply]:
    """Yield the file at `url`, and the pages that it links to as files of their own."""
    yield (reply := download(url, name, reader))
    if re.match(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[\[\]{])", reply.content):
        return  # JSON has more ways to name its next page, and its reader follows them all.
    asked, lines = {url}, 0
    while reply.content.strip():
        lines, atom = lines + len(reply.content.splitlines()), re.search(_ATOM_NEXT, reply.content)
        if not (link := reply.linked(atom and unescape(atom[1].decode(errors="replace")))):
            break
        if link in asked:
            raise InputError(f"{name}: its pages link in a circle. {ADVICE}")
        asked.add(link)
        reader.limits.check("pages", len(asked), name)
        if (reply := download(link, f"{name}, page {len(asked):,}", reader)).content.strip():
            yield reply
    total = whole_number(reply.headers.get("x-total-count"))
    if "csv" in reply.headers.get("content-type", "") and total > lines:
        raise InputError(f"{name} says that there are {total:,} records, but has fewer. {ADVICE}")


def may_pass(response: httpx.Response) -> bool:
    return response.is_server_error or response.status_code in _WORTH_RETRYING


def asked_pause(response: httpx.Response) -> float:
    """The seconds that `Retry-After` asks for, as a number or a date."""
    asked = response.headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(asked):
            return max(0, mktime_tz(date) - time.time())
    return whole_number(asked)


def whole_number(value: object) -> int:
    """`value` if it is a count, perhaps written as text; else 0."""
    return int(str(value)) if re.fullmatch("[0-9]{1,12}", str(value)) else 0


def _is_whole(response: httpx.Response) -> bool:
    if response.status_code != httpx.codes.PARTIAL_CONTENT:
        return response.is_success and response.status_code != httpx.codes.ACCEPTED
    part = re.fullmatch(r"\w+ 0-(\d{1,18})/(\d{1,18})", response.headers.get("Content-Range", ""))
    return part is not None and int(part[1]) + 1 == int(part[2])


def http_get(
    url: str, name: str, timeout: float, most: int, headers: dict[str, str] | None = None
) -> tuple[httpx.Response, bytes]:
    """Make one request. Returns the response and its body, of which little over `most` is read."""
    content = bytearray()
    try:
        with (
            quiet("httpx"),  # It logs each URL in full.
            http_client(url, timeout=timeout, follow_redirects=True) as client,
            client.stream("GET", url, headers=headers) as response,
        ):
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > most or given_up():
                    break
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise InputError(f"{name} is no web address. Write it like https://host/path.") from None
    except httpx.TimeoutException:
        raise OutageError(f"no answer within the timeout of {timeout:g} s") from None
    except httpx.HTTPError as error:
        raise OutageError(f"the connection failed ({type(error).__name__})") from None
    return response, bytes(content)
