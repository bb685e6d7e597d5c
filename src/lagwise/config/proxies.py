"""The proxies that the environment names. None is asked for this machine's own servers."""

import ipaddress
import os
import re
from importlib.util import find_spec
from typing import Any
from urllib.request import proxy_bypass

import httpx

from lagwise.errors import InputError

_ASIDE = "LAGWISE_ASIDE_"


def http_client(url: str, **options: Any) -> httpx.Client:
    """A client for `url`. httpx's own fails on a proxy that it cannot use, even if none is due."""
    odd = set_aside() or any(name.startswith(_ASIDE) for name in os.environ)
    if odd or is_loopback(host_of(url)):
        options["transport"] = httpx.HTTPTransport(proxy=proxy_for(url))
    return httpx.Client(**options)


def proxy_for(url: str) -> str | None:
    """The proxy that is due for `url`. One that cannot be used is refused, and not gone round."""
    target = httpx.URL(url)
    if is_loopback(target.host) or proxy_bypass(target.netloc.decode()):
        return None
    for scheme in (target.scheme, "all"):
        for name in (f"{scheme}_proxy", f"{scheme.upper()}_PROXY"):
            if proxy := os.environ.get(name) or os.environ.get(_ASIDE + name):
                if not _is_usable(proxy):
                    raise InputError(
                        f"The proxy in {name} cannot be used to reach {target.host}. Give an "
                        "http:// proxy, or a socks5:// one after `pip install socksio`, or add "
                        "the host to NO_PROXY."
                    )
                return _with_scheme(proxy)
    return None


def set_aside() -> dict[str, str]:
    """Changes to the environment that keep unusable proxies from Prefect's clients."""
    changes: dict[str, str] = {}
    for name, proxy in os.environ.items():
        if re.fullmatch("(?i)(https?|all)_proxy", name) and proxy and not _is_usable(proxy):
            changes |= {name: "", _ASIDE + name: proxy}
    return changes


def reach_directly(*hosts: str) -> None:
    """Add to NO_PROXY, for the libraries and for the processes that this one starts."""
    given = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if given != "*":
        direct = dict.fromkeys(filter(None, map(str.strip, (*given.split(","), *hosts))))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(direct)


def host_of(url: str) -> str:
    """Empty if `url` is none."""
    try:
        return httpx.URL(url).host
    except httpx.InvalidURL:
        return ""


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return address.is_loopback or address.is_unspecified


def _with_scheme(proxy: str) -> str:
    return proxy if "://" in proxy else f"http://{proxy}"


def _is_usable(proxy: str) -> bool:
    try:
        scheme = httpx.Proxy(_with_scheme(proxy)).url.scheme
    except (ValueError, httpx.InvalidURL):
        return False
    return scheme.startswith("http") or find_spec("socksio") is not None
