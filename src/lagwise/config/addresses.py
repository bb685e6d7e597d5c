"""Addresses in the config: filling in their secrets, and hiding them."""

import os
import re
from urllib.parse import unquote

from lagwise.errors import InputError

VARIABLE = re.compile(r"\$\{(\w+)\}")
HIDDEN = "***"
_SCHEME = r"[A-Za-z][\w+.:-]*://"
_PASSWORD = re.compile(r"(?i)((?:^|[;\s])(?:password|pwd)\s*=\s*)('[^']*'|\{[^}]*\}|[^;\s]*)")
"""As libpq, ODBC and JDBC write it, which is pasted in place of a URL."""


def is_url(source: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", source) is not None


def fill_in(text: str) -> str:
    """`text` with each `${VARIABLE}` taken from the environment."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"The config uses ${{{match[1]}}}. Set that environment variable.")
        return os.environ[match[1]]

    return VARIABLE.sub(value, text)


def with_driver(url: str) -> str:
    """Name the extra's driver in a bare `postgresql://`, where SQLAlchemy would take another."""
    return re.sub(r"^postgres(ql)?://", "postgresql+psycopg2://", url)


def redact(url: str) -> str:
    """`url` without its user, password and query values. A `${VARIABLE}` is no secret and stays.

    >>> redact("postgresql://me:ab/c?d@db/grid?sslmode=${MODE}")
    'postgresql://***:***@db/grid?sslmode=${MODE}'
    """
    scheme = re.match(rf"\s*{_SCHEME}", url)
    if not scheme:
        return _without_password(url) if re.match(r"\s*\w+\s*=", url) else url
    # Passwords are often pasted unescaped, so all that precedes the last @ is taken for one.
    login, at, rest = url[scheme.end() :].rpartition("@")
    before, _, after = login.partition("?")
    if "=" in after:  # Unless the @ is in a query.
        if ":" in before.partition("/")[0] or "@" in before:
            return scheme[0] + HIDDEN  # It reads both ways, and each would show the other's secret.
        login, at, rest = "", "", f"{login}@{rest}"
    login = ":".join(map(_hide, login.split(":", 1))) if at else ""
    place, mark, query = rest.partition("?")
    pairs = [pair.partition("=") for pair in query.split("&") if pair]
    query = "&".join(f"{key}={_hide(value)}" if sign else _hide(key) for key, sign, value in pairs)
    return f"{scheme[0]}{login}{at}{_without_password(place)}{mark}{query}"


def redact_within(text: str) -> str:
    """A message that quotes what the user wrote, with each URL in it redacted."""
    return re.sub(rf"{_SCHEME}\S*[^\s'\".,]", lambda url: redact(url[0]), text)


def scrub(text: str, url: str) -> str:
    """A library's complaint about `url`, without the credentials of `url`, whole or in pieces."""
    login, _, rest = url.partition("://")[2].rpartition("@")
    values = [pair.partition("=")[2] for pair in rest.partition("?")[2].split("&")]
    # A password that holds one of these characters is taken apart, and quoted as a host or port.
    secrets = {login, *login.split(":", 1), *re.split("[:@/?#]", login), *values}
    for secret in sorted({*secrets, *map(unquote, secrets)} - {""}, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", HIDDEN, text)
    return text


def _hide(secret: str) -> str:
    return secret if VARIABLE.fullmatch(secret) else HIDDEN


def _without_password(text: str) -> str:
    return _PASSWORD.sub(lambda found: found[1] + _hide(found[2]), text)
