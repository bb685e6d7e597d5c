"""From a file of load alone to scheduled forecasts, with a weather service on loopback."""

from pathlib import Path

import numpy as np
import pandas as pd

import lagwise
from lagwise.flows.backfill import backfill
from lagwise.jobs.forecast import forecast
from lagwise.store import weather_feed
from lagwise.store.projects import Project
from support.commands import lagwise as command
from support.open_meteo import DAY, HOUR, KINDS, made_up_weather, refuse, service  # noqa: F401
from support.synthetic import QUICK

PLACE = "52.5,13.4"


def settings_of(server):
    return QUICK | {"search.method": "none", "data.feed.url": server.url}


def write_load(until, days=70):
    times = pd.date_range(until - days * DAY, until, freq="h", inclusive="left", name="time")
    cold = 20 - made_up_weather(times, (52.5, 13.4))["temperature"]
    noise = np.sin(times.as_unit("s").asi8 / 977) * 4
    load = 1000 - 150 * np.cos(2 * np.pi * times.hour / 24) + 25 * cold + noise
    load.resample("6h").mean().rename("load").round(1).to_csv("load.csv")


def test_a_location_is_all_that_daily_operation_takes(workspace, service, monkeypatch):  # noqa: F811
    today = pd.Timestamp.now("UTC").floor("D")
    monkeypatch.setattr(weather_feed, "now", lambda: service.now)
    service.now, service.key = today - 7 * DAY + 9 * HOUR, "s3cret-key"
    service.begins["previous"] = f"{today - 17 * DAY:%F}"
    monkeypatch.setenv("METEO", service.key)
    write_load(today - 7 * DAY)
    settings = settings_of(service) | {"data.feed.key": "${METEO}"}
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    begun = command("init", "load.csv", "--timezone", "UTC", "--location", PLACE, *flags)
    assert "https://open-meteo.com/" in begun.out, begun.err
    service.asked.clear()

    trained = command("train", "--out", "out")
    assert (trained.status, service.asked) == (0, []), trained.err
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert f"10 of its 17 days, from {today - 17 * DAY:%F} to {today - 8 * DAY:%F}" in page
    assert '<a href="https://open-meteo.com/">Weather data by Open-Meteo</a>' in page

    def scheduled(days_ago):
        service.now = today - days_ago * DAY + pd.Timedelta("10min")
        write_load(service.now.floor("D"), days=10)
        project = Project(config_file=str(Path("lagwise.yaml").absolute()))
        return forecast(project, fallback=True, scheduled=service.now)

    live = scheduled(6)
    assert (live.fallbacks, live.warnings) == ({}, {})
    service.fault = refuse(429, "Daily API request limit exceeded. Please try again tomorrow.")
    stale = scheduled(5)
    assert (stale.fallbacks, stale.warnings) == ({}, {"load": "old-weather"})
    assert any("Daily API request limit" in note for note in stale.notes)
    blind = scheduled(0)
    assert blind.fallbacks == {"load": "no-weather"}, blind.notes
    assert any("The weather service did not give it" in note for note in blind.notes)

    service.fault, days = None, (f"{today - 6 * DAY:%F}", f"{today - DAY:%F}")
    summary = backfill(*days, project=Project(config_file="lagwise.yaml"), out="filled")
    filled, page = summary.data, Path("filled/backfill.html").read_text(encoding="utf-8")
    assert "Weather data by Open-Meteo" in page
    assert "the backfill used the forecasts that existed at each issue time" in page
    assert list(filled.drop_duplicates("issued")["kind"]) == 2 * ["live"] + 4 * ["backfill"]
    assert (filled["forecast"] / filled["actual"] - 1).abs().mean() < 0.015
    kept = (path for path in Path().rglob("*") if path.is_file())
    assert not [path for path in kept if b"s3cret-key" in path.read_bytes()]


def test_the_python_api_gains_from_real_weather(real_data, tmp_path, monkeypatch, service):  # noqa: F811
    """The competition's own forecasts, known two days ahead, are served as the archive's."""
    table = pd.read_csv(real_data / "hard" / "postcovid_2017-2021.csv.gz", index_col="time")
    table = table.set_axis(pd.to_datetime(table.index, utc=True)).assign(none=np.nan)
    observed = table[["temp", "none", "wind_speed", "humidity", "cloud"]]
    ahead = table[["temp_fc", "none", "wind_speed_fc", "none", "cloud_fc"]]

    def weather(times, place, lead):
        values = np.where((lead > 0)[:, None], ahead.reindex(times), observed.reindex(times))
        return pd.DataFrame(values / [1, 1, 3.6, 1, 1], times, list(KINDS.values()))

    service.weather = weather
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    load = table.loc["2018-01-01":"2019-09-30", "load_kw"]
    settings = {"search.method": "none", "data.feed.url": service.url}
    settings["data.feed.variables"] = ["temperature", "wind", "cloud"]
    options = {"timezone": "UTC", "issue_time": "08:00", "test_start": "2019-06-01"}
    fed = lagwise.train(load, location=(32, 35), settings=settings, **options)
    alone = lagwise.backtest(load, settings=settings, **options)
    assert fed.metrics["mae"] < 0.95 * alone.metrics["mae"]
    assert any("through the whole test period" in note for note in fed.notes)
    assert fed.forecast()["forecast"].notna().sum() == 24
