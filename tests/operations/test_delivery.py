import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import sqlalchemy as sa

from lagwise.config.operations import IssueConfig
from lagwise.config.project import Config
from lagwise.operations import delivery
from lagwise.store.forecast_rows import as_stored
from lagwise.store.forecasts import Due, ForecastStore
from lagwise.store.history import History, Origin
from support.postgres import postgres  # noqa: F401
from support.synthetic import make_series

NAME = "=a'; DROP TABLE forecasts; --"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


COLUMNS = [
    *("series", "issued", "time", "forecast", "q05", "q10", "q50", "q90", "q95"),
    *("kind", "model_version", "fallback", "warnings", "model_forecast", "adjustment"),
]


def forecast(day, value=1.0):
    times = pd.date_range(day, periods=3, freq="h", tz="Asia/Seoul")
    known = {"series": NAME, "issued": times[0], "time": times, "forecast": value}
    marks = {"kind": "live", "model_version": "", "fallback": "last-week"}
    rest = {"warnings": "", "model_forecast": value, "adjustment": ""}
    return pd.DataFrame(known | marks | rest).reindex(columns=COLUMNS)


def deliver(table, issuing, tell=print):
    """Put `table` on record, and deliver what is due."""
    config, rows = Config(operations={"forecast": issuing}), as_stored(table)
    store = ForecastStore.of(config)
    with store.locked():
        store.commit(rows, Due.of(rows, "Asia/Seoul", issuing))
    return delivery.deliver(config, tell)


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
    rows = pd.read_sql('SELECT * FROM "Day ahead" ORDER BY time', engine_of(url))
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
    rows = pd.read_sql('SELECT * FROM "Day ahead" ORDER BY time', engine_of(url))
    assert rows["q97_5"].fillna(0).tolist() == [0, 0, 0, 5, 5, 5]
    assert list(pd.read_csv(tmp_path / "out.csv"))[8:11] == ["q95", "q97_5", "kind"]


def engine_of(url):
    return sa.create_engine(url, poolclass=sa.NullPool)


def test_a_table_of_the_first_release_gets_later_marks_or_else_goes_without(postgres, monkeypatch):  # noqa: F811
    url, notes = postgres.url("marks"), []
    first = ["kind", "model_version", "fallback"]
    monkeypatch.setattr(delivery, "MARKS", first)
    assert deliver(forecast("2021-03-02"), IssueConfig(sql={"url": url}))[1] == {}
    monkeypatch.setattr(delivery, "MARKS", [*first, "warnings"])

    postgres.execute("CREATE USER clerk PASSWORD 'hunter2'")
    postgres.execute("GRANT SELECT, INSERT, DELETE ON forecasts TO clerk", "marks")
    clerk = IssueConfig(sql={"url": url.replace(f"lagwise:{postgres.password}", "clerk:hunter2")})
    assert deliver(forecast("2021-03-03").assign(warnings="x"), clerk, notes.append)[1] == {}
    assert "lacks warnings: must be owner" in notes[0]

    marked = forecast("2021-03-04").assign(warnings="x" * 255)
    assert deliver(marked, IssueConfig(sql={"url": url}))[1] == {}
    lengths = postgres.execute("SELECT length(warnings) FROM forecasts ORDER BY time", "marks")
    assert lengths == [(None,)] * 6 + [(255,)] * 3


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_a_locked_table_is_given_up_on(database, tmp_path, request, monkeypatch):
    url, lock = f"sqlite:///{tmp_path}/out.db", "BEGIN EXCLUSIVE"
    if database == "postgres":
        url, lock = request.getfixturevalue("postgres").url("locked"), "LOCK TABLE forecasts"
    config = IssueConfig(sql={"url": url})
    deliver(forecast("2021-03-02"), config)
    with engine_of(url).connect() as other, monkeypatch.context() as patch:
        patch.setattr(delivery, "ANSWER_SECONDS", 0.3)
        other.exec_driver_sql(lock)
        [failure] = deliver(forecast("2021-03-03"), config)[1].values()
    assert "lock" in failure.message
    assert len(pd.read_sql("SELECT * FROM forecasts", engine_of(url))) == 3


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_file_keeps_each_series_newest_forecast(tmp_path, kind):
    path, notes = tmp_path / f"latest.{kind}", []
    for name in (NAME, "007"):
        History(tmp_path / "home/projects/lagwise").add(make_series(name=name, days=1), Origin())

    def send(*tables):
        places, failures = deliver(pd.concat(tables), IssueConfig(file=str(path)), notes.append)
        assert not failures
        rows = getattr(pd, f"read_{kind}")(path)
        return bool(places), sorted(rows["forecast"].tolist()[::3])

    def other(day, value):
        return forecast(day, value).assign(series="007")

    path.write_text("Not a forecast.")
    assert send(forecast("2021-03-03", 1), other("2021-03-02", 2)) == (True, [1, 2])
    assert send(forecast("2021-03-02", 3)) == (False, [1, 2])
    assert "keeps 1 forecast with a later issue time" in notes[0]
    assert send(forecast("2021-03-02", 3), other("2021-03-03", 4)) == (True, [1, 4])
    assert send(forecast("2021-03-03", 5)) == (True, [4, 5])
    assert send(forecast("2121-03-03", 6)) == (False, [4, 5])
    assert send(forecast("2021-04-04", 7)) == (True, [4, 7])


def test_runs_that_race_leave_the_newest_in_the_file(tmp_path):
    config = IssueConfig(file=f"{tmp_path}/latest.csv")
    tables = [forecast(f"2021-03-0{day}", day) for day in range(8, 0, -1)]
    with ThreadPoolExecutor(8) as pool:
        assert not any(failures for _, failures in pool.map(deliver, tables, [config] * 8))
    assert set(pd.read_csv(config.file)["forecast"]) == {8}


def test_a_stuck_disk_does_not_hold_the_table_up_nor_write_late(tmp_path, monkeypatch):
    freed, threads = threading.Event(), []

    def stick(table):
        threads.append(threading.current_thread())
        freed.wait()
        return "late"

    config = IssueConfig(file=f"{tmp_path}/latest.csv", sql={"url": f"sqlite:///{tmp_path}/a.db"})
    with monkeypatch.context() as patch:
        patch.setattr(delivery, "ANSWER_SECONDS", 0.5)
        patch.setattr(delivery, "csv_text", stick)
        places, failures = deliver(forecast("2021-03-02", 1), config)
    assert "did not answer" in failures["operations.forecast.file"].message
    assert places[0].startswith("the table")
    deliver(forecast("2021-03-03", 2), config)
    freed.set()
    threads[0].join()
    assert set(pd.read_csv(config.file)["forecast"]) == {2}
