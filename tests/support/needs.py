"""Tests that need a program which may not be installed."""

import os

import pytest


def require(found, why):
    """Return `found`. Without it skip, or fail in CI, where nothing may be left out."""
    if not found:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(why)
    return found
