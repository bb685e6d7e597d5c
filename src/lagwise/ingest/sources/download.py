"""Fetching a URL. Messages name it only as the config wrote it, without credentials."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from typing import NamedTuple

import httpx
import tenacity

from lagwise.config.addresses import fill_in
from lagwise.config.data import Limits, SourceConfig
from lagwise.config.proxies import http_client
from lagwise.errors import InputError, LagwiseError
from lagwise.logs import quiet
from lagwise.outages import given_up, waiting, within

FIRST_PAUSE_SECONDS = 0.5
_WORTH_RETRYING = (202, 206, 408, 425, 429)
"""The first two say that the file is not ready, and that this is only a part of it."""
_CREDENTIAL = re.compile(r"(?i)key|secret|auth|(access|api|security)_?token|^token$")


class Reply(NamedTuple):
    """The bytes of a file, and where a download of them came from."""

    content: bytes
    url: str | None = None
    """The address that was asked, with its secrets filled in."""
    next_page: str | None = None
    """Where the `Link` header says that the reply goes on."""

    def linked(self, name: str, link: str | None = None) -> str | None:
        """Return the URL of `next_page` or else `link`, with this reply's credentials."""
        if not (link := self.next_page or link):
            return None
        try:
            there = (here := httpx.URL(self.url or "")).join(link)
        except (httpx.InvalidURL, ValueError):
            raise InputError(f"{name}: the link to its next page is not a valid URL.") from None
        if (there.host, there.port) != (here.host, here.port):
            raise InputError(
                f"{name}: its next page is on another server, which is not asked. "
                "Name every page as a source."
            )
        for key, value in here.params.items():
            if _CREDENTIAL.search(key) and key not in there.params:
                there = there.copy_set_param(key, value)
        return str(there.copy_with(scheme=here.scheme, userinfo=here.userinfo))


def download(url: str, name: str, config: SourceConfig, limits: Limits) -> Reply:
    """Fetch `url`, and try again after faults that may pass. `name` stands for it in messages."""
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{name}: only http and https URLs are read. For a database, set sql.url.")
    longest = config.longest_wait

    def pause_is_too_long(state: tenacity.RetryCallState) -> bool:
        with waiting(longest if _retry_after(state) else state.upcoming_sleep) as allowed:
            return state.upcoming_sleep > allowed

    backoff = tenacity.wait_exponential(FIRST_PAUSE_SECONDS)
    tries = tenacity.stop_after_attempt(config.retries + 1)
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(_may_pass),
        wait=lambda state: max(backoff(state), _retry_after(state)),
        stop=lambda state: tries(state) or pause_is_too_long(state),
        sleep=_pause,
        reraise=True,
    )
    try:
        get = partial(_get, url, name, config, limits)
        return retrying(lambda: within(longest, get, name))
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise InputError(f"{name} is not a valid URL. Check how it is written.") from None
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}"
        if not _may_pass(error):
            raise InputError(f"{name}: {cause}. Check the URL and credentials.") from None
        if asked := _asked_pause(error.response):
            cause += f", and asks to wait {asked:,.0f} s"
    except httpx.TimeoutException:
        cause = f"no answer within the timeout of {config.timeout:g} s"
    except httpx.HTTPError as error:
        cause = f"the connection failed ({type(error).__name__})"
    made = retrying.statistics["attempt_number"]
    raise LagwiseError(f"Cannot download {name}: {cause}. Tries made: {made}.")


def download_pages(
    url: str, name: str, config: SourceConfig, limits: Limits
) -> Iterator[tuple[str, Reply]]:
    """Yield the file at `url`, and the pages that `Link` headers add as files of their own."""
    yield name, (reply := download(url, name, config, limits))
    # JSON has more ways to name its next page, and its reader follows them all.
    if not re.match(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[\[\]{])", reply.content):
        pages = further_pages(name, reply, lambda page: page.linked(name), config, limits)
        yield from ((part, page) for part, page in pages if page.content.strip())


def further_pages(
    name: str,
    reply: Reply,
    next_url: Callable[[Reply], str | None],
    config: SourceConfig,
    limits: Limits,
) -> Iterator[tuple[str, Reply]]:
    """Download the pages after `reply`, as long as `next_url` finds one that was not asked for."""
    asked, size = {reply.url}, len(reply.content)
    while reply.url and (url := next_url(reply)) and url not in asked:
        asked.add(url)
        limits.check("pages", len(asked), name)
        reply = download(url, part := f"{name}, page {len(asked):,}", config, limits)
        limits.check("file_mb", size := size + len(reply.content), name)
        yield part, reply


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.is_server_error or error.response.status_code in _WORTH_RETRYING
    return isinstance(error, httpx.HTTPError) and not isinstance(error, httpx.UnsupportedProtocol)


def _retry_after(state: tenacity.RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    return _asked_pause(error.response) if isinstance(error, httpx.HTTPStatusError) else 0


def _asked_pause(response: httpx.Response) -> float:
    """The seconds that `Retry-After` asks for, as a number or a date."""
    asked = response.headers.get("Retry-After", "").strip()
    if re.fullmatch("[0-9]{1,12}", asked):
        return float(asked)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(asked):
            return max(0, mktime_tz(date) - time.time())
    return 0


def _pause(seconds: float) -> None:
    with waiting(seconds) as allowed:
        time.sleep(allowed)


def _is_whole(response: httpx.Response) -> bool:
    if response.status_code != httpx.codes.PARTIAL_CONTENT:
        return response.status_code != httpx.codes.ACCEPTED
    part = re.fullmatch(r"\w+ 0-(\d{1,18})/(\d{1,18})", response.headers.get("Content-Range", ""))
    return part is not None and int(part[1]) + 1 == int(part[2])


def _get(url: str, name: str, config: SourceConfig, limits: Limits) -> Reply:
    headers = {"Authorization": f"Bearer {fill_in(config.token)}"} if config.token else {}
    check = partial(limits.check, "file_mb", name=name)
    response, content = http_get(url, config.timeout, check, headers)
    if not _is_whole(response.raise_for_status()):
        raise httpx.HTTPStatusError("Not whole.", request=response.request, response=response)
    return Reply(content, url, response.links.get("next", {}).get("url"))


def http_get(
    url: str, timeout: float, check: Callable[[int], None], headers: dict[str, str] | None = None
) -> tuple[httpx.Response, bytes]:
    """Make one request, and return its response and body. `check` may refuse the size so far."""
    content = bytearray()
    with (
        quiet("httpx"),  # It logs each URL in full.
        http_client(url, timeout=timeout, follow_redirects=True) as client,
        client.stream("GET", url, headers=headers) as response,
    ):
        for chunk in response.iter_bytes():
            content += chunk
            check(len(content))
            if given_up():
                raise httpx.ReadTimeout("The download trickles.")
    return response, bytes(content)
