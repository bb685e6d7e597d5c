"""Fetching a URL. Messages name it only as the config wrote it, without credentials."""

import time
from typing import NamedTuple

import httpx
import tenacity

from lagwise.config.addresses import fill_in
from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.ingest.sources.limits import MEGABYTE, too_large
from lagwise.logs import quiet

FIRST_PAUSE_SECONDS = 0.5
_WORTH_RETRYING = (408, 425, 429)
_TIMEOUTS_PER_DOWNLOAD = 10


class Reply(NamedTuple):
    content: bytes
    url: str | None = None
    """The address that was asked, with its secrets filled in."""
    next_page: str | None = None
    """Where the `Link` header says that the reply goes on."""


def download(url: str, name: str, config: SourceConfig, limits: Limits) -> Reply:
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{name}: only http and https URLs are read. For a database, set sql.url.")
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(_may_pass),
        wait=tenacity.wait_exponential(FIRST_PAUSE_SECONDS),
        stop=tenacity.stop_after_attempt(config.retries + 1),
        reraise=True,
    )
    try:
        with quiet("httpx"):  # It logs each URL in full.
            return retrying(_get, url, name, config, limits)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise InputError(f"{name} is not a valid URL. Check how it is written.") from None
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}"
        if not _may_pass(error):
            raise InputError(f"{name}: {cause}. Check the URL and credentials.") from None
    except httpx.TimeoutException:
        cause = f"no answer within the timeout of {config.timeout:g} s"
    except httpx.HTTPError as error:
        cause = f"the connection failed ({type(error).__name__})"
    raise LagwiseError(f"Cannot download {name}: {cause}. Tries made: {config.retries + 1}.")


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.is_server_error or error.response.status_code in _WORTH_RETRYING
    return isinstance(error, httpx.HTTPError) and not isinstance(error, httpx.UnsupportedProtocol)


def _get(url: str, name: str, config: SourceConfig, limits: Limits) -> Reply:
    headers = {"Authorization": f"Bearer {fill_in(config.token)}"} if config.token else {}
    deadline = time.monotonic() + _TIMEOUTS_PER_DOWNLOAD * config.timeout
    content = bytearray()
    with httpx.stream(
        "GET", url, headers=headers, timeout=config.timeout, follow_redirects=True
    ) as response:
        response.raise_for_status()
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > limits.file_mb * MEGABYTE:
                raise too_large(name, "file_mb", limits)
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("The download trickles.")
    return Reply(bytes(content), url, response.links.get("next", {}).get("url"))
