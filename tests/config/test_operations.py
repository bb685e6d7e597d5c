import pytest

from lagwise.config import load_config
from lagwise.errors import InputError


@pytest.mark.parametrize("cron", ["daily", "61 * * * *", "* * * * * *", "0 0 31 2 *", True])
def test_a_bad_schedule_is_refused_with_its_key(cron):
    with pytest.raises(InputError, match=r"operations\.retrain\.cron.*five cron fields"):
        load_config(None, {"operations.retrain.cron": cron})


def test_an_output_file_needs_a_known_format():
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        load_config(None, {"operations.forecast.file": "out.xlsx"})


def test_paths_are_relative_to_the_config_file_and_off_is_a_word(tmp_path):
    (tmp_path / "lagwise.yaml").write_text(
        "operations:\n"
        "  monitor: {cron: off}\n"
        "  forecast:\n"
        "    file: out/{date}.csv\n"
        "    sql: {url: 'sqlite:///out.db', table: day_ahead}\n"
    )
    operations = load_config(tmp_path / "lagwise.yaml").operations
    assert operations.monitor.cron == "off"
    assert operations.forecast.file == str(tmp_path / "out/{date}.csv")
    assert operations.forecast.sql.url == f"sqlite:///{tmp_path}/out.db"
    assert operations.forecast.sql.table == "day_ahead"
