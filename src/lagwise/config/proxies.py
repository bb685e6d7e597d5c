"""The proxies that the environment names. None is asked for this machine's own servers."""

import ipaddress
import os
from typing import Any

import httpx

from lagwise.errors import InputError


def http_client(url: str, **options: Any) -> httpx.Client:
    """Make a client for `url` that follows the proxy variables, unless `url` is on loopback."""
    direct = httpx.HTTPTransport() if is_loopback(host_of(url)) else None
    try:
        return httpx.Client(transport=direct, **options)
    except (ValueError, httpx.InvalidURL):  # Its message would show the proxy's password.
        raise InputError(
            "The proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY cannot be used. Give an http:// or "
            "socks5:// address there, or unset the variable."
        ) from None


def check_proxies() -> None:
    """Tell of a proxy variable that httpx refuses, before Prefect's client fails on it."""
    http_client("").close()


def reach_directly(*hosts: str) -> None:
    """Add to NO_PROXY, for the libraries and for the processes that this one starts."""
    given = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if given != "*":
        direct = dict.fromkeys(filter(None, map(str.strip, (*given.split(","), *hosts))))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(direct)


def host_of(url: str) -> str:
    """The host of `url`; empty if that is no URL."""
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
