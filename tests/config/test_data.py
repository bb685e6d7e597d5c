from pathlib import Path

import pytest
from pydantic import ValidationError

from lagwise.config.addresses import redact
from lagwise.config.data import DataConfig


def test_relative_paths_follow_the_config_file():
    config = DataConfig(
        sources=["a/*.csv", "/b.csv", "https://x.test/c", "${D}/d"], weather="w.csv"
    )
    anchored = config.anchored(Path("/project"))
    assert anchored.sources == ["/project/a/*.csv", "/b.csv", "https://x.test/c", "${D}/d"]
    assert anchored.weather.sources == ["/project/w.csv"]


@pytest.mark.parametrize(
    "url",
    [
        "https://me:s3cret@x.test/a", "https://s3cret@x.test/a", "https://x.test/a?b=1&key=s3cret",
        "postgresql://me:p@s/s3cret@x.test/db", "https://x.test/a?user=me@x.test&key=s3cret",
        "postgresql://me:s3cret?1@x.test/db",
    ],
)  # fmt: skip
def test_credentials_are_hidden_everywhere(url):
    config = DataConfig(sources=url, sql={"url": url, "query": "q"}, weather={"sources": url})
    assert "s3cret" not in config.redacted().model_dump_json() + repr(config)
    assert "x.test" in redact(url)


def test_variables_are_no_secret():
    url = "https://${USER}:${PASSWORD}@x.test/a?key=${KEY}"
    assert redact(url) == url


@pytest.mark.parametrize("clock", ["UTC+10", "+10:00", "gmt+1000", 10, 1000])
def test_fixed_offsets(clock):
    assert DataConfig(file_timezone=clock).file_timezone == "UTC+10:00"


@pytest.mark.parametrize(
    "wrong",
    [{"encoding": "zip"}, {"separator": "ab"}, {"token": "s3cret"}, {"file_timezone": "+20:00"}],
)
def test_wrong_values_are_refused(wrong):
    with pytest.raises(ValidationError):
        DataConfig(**wrong)
