import pandas as pd
import pytest
import sqlalchemy as sa

from lagwise.config.operations import IssueConfig
from lagwise.jobs.delivery import COLUMNS, deliver
from support.postgres import postgres  # noqa: F401

NAME = "=a'; DROP TABLE forecasts; --"


def forecast(day, value=1.0):
    times = pd.date_range(day, periods=3, freq="h", tz="Asia/Seoul")
    known = {"series": NAME, "issued": times[0], "time": times, "forecast": value}
    marks = {"kind": "live", "model_version": "", "fallback": "last-week"}
    return pd.DataFrame(known | marks).reindex(columns=COLUMNS)


def test_a_file_is_named_for_its_day_and_keeps_text_as_text(tmp_path):
    places, failures = deliver(
        forecast("2021-03-02"), IssueConfig(file=f"{tmp_path}/a/{{date}}.csv")
    )
    assert (places, failures) == ([f"{tmp_path}/a/2021-03-02.csv"], {})
    first = pd.read_csv(places[0]).iloc[0]
    assert first[["series", "time", "fallback"]].tolist() == [
        f"'{NAME}",
        "2021-03-02T00:00:00+09:00",
        "last-week",
    ]
    deliver(forecast("2021-03-02"), IssueConfig(file=f"{tmp_path}/b.parquet"))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "b.parquet"), forecast("2021-03-02"))


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_a_table_gets_each_forecast_once_in_utc(database, tmp_path, request):
    url = f"sqlite:///{tmp_path}/out.db"
    if database == "postgres":
        url = request.getfixturevalue("postgres").url("delivery")
    config = IssueConfig(sql={"url": url, "table": "Day ahead"})
    for table in (forecast("2021-03-02"), forecast("2021-03-03"), forecast("2021-03-02", 2.0)):
        assert deliver(table, config)[1] == {}
    rows = pd.read_sql(
        'SELECT * FROM "Day ahead" ORDER BY time', sa.create_engine(url, poolclass=sa.NullPool)
    )
    assert rows["forecast"].tolist() == [2, 2, 2, 1, 1, 1]
    assert set(rows["series"]) == {NAME}
    assert rows["q05"].isna().all()
    assert pd.to_datetime(rows["time"], utc=True)[0] == pd.Timestamp("2021-03-01 15:00Z")


def test_a_table_that_fails_keeps_its_password_and_does_not_stop_the_file(tmp_path):
    sql = {"url": f"sqlite:///{tmp_path}/no/such/folder.db?key=hunter2"}
    with pytest.warns(sa.exc.SAWarning):
        places, failures = deliver(
            forecast("2021-03-02"), IssueConfig(file=f"{tmp_path}/a.csv", sql=sql)
        )
    assert places == [f"{tmp_path}/a.csv"]
    [failure] = failures.values()
    assert "operations.forecast.sql" in failure.message
    assert "hunter2" not in str(failure)


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_a_table_is_widened_for_a_new_quantile_and_keeps_its_rows(database, tmp_path, request):
    url = f"sqlite:///{tmp_path}/out.db"
    if database == "postgres":
        url = request.getfixturevalue("postgres").url("widened")
    config = IssueConfig(sql={"url": url, "table": "Day ahead"}, file=f"{tmp_path}/out.csv")
    for table in (forecast("2021-03-02"), forecast("2021-03-03").assign(q97_5=5.0)):
        assert deliver(table, config)[1] == {}
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    rows = pd.read_sql('SELECT * FROM "Day ahead" ORDER BY time', engine)
    assert rows["q97_5"].fillna(0).tolist() == [0, 0, 0, 5, 5, 5]
    assert list(pd.read_csv(tmp_path / "out.csv"))[8:11] == ["q95", "q97_5", "kind"]
