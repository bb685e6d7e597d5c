"""Addresses in the config: filling in their secrets, and hiding them."""

import os
import re

from lagwise.errors import InputError

VARIABLE = re.compile(r"\$\{(\w+)\}")


def is_url(source: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", source) is not None


def fill_in(text: str) -> str:
    """`text` with each `${VARIABLE}` taken from the environment."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"The config uses ${{{match[1]}}}. Set that environment variable.")
        return os.environ[match[1]]

    return VARIABLE.sub(value, text)


def redact(url: str) -> str:
    """`url` without its user, password and query values. A `${VARIABLE}` is no secret and stays."""
    if not is_url(url):
        return url

    def hide(secret: str) -> str:
        return secret if VARIABLE.fullmatch(secret) else "***"

    scheme, rest = url.split("://", 1)
    # Passwords are often pasted unescaped, so all that precedes the last @ is taken for one.
    login, at, rest = rest.rpartition("@")
    if "?" in login and "/" in login.partition("?")[0]:
        login, at, rest = "", "", f"{login}@{rest}"
    login = ":".join(hide(part) for part in login.split(":", 1)) if at else ""
    place, mark, query = rest.partition("?")
    pairs = [pair.partition("=") for pair in query.split("&") if pair]
    query = "&".join(f"{key}={hide(value)}" if sign else hide(key) for key, sign, value in pairs)
    return f"{scheme}://{login}{at}{place}{mark}{query}"
