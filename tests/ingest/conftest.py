import pytest


@pytest.fixture(autouse=True)
def files_are_whole(monkeypatch):
    """A file that was just written without a last line break would be waited for."""
    monkeypatch.setattr("lagwise.ingest.sources.files._QUIET_SECONDS", 0)
