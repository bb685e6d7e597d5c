import json
import logging
import math
import os
import threading
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise import outages
from lagwise.config.loading import load_config
from lagwise.config.weather import FeedConfig
from lagwise.errors import InputError, LagwiseError, attempt
from lagwise.ingest.weather import open_meteo, providers
from lagwise.ingest.weather.open_meteo import OpenMeteo, read_reply
from lagwise.ingest.weather.providers import with_newest_weather
from lagwise.series import WEATHER
from lagwise.store import parquet, weather_cache, weather_feed
from lagwise.store.weather_feed import Feed
from support.open_meteo import (
    DAY,
    HOUR,
    PASSING_FAULTS,
    UNITS,
    Refusal,
    at_random,
    made_up_weather,
    refuse,
    service,  # noqa: F401
)
from support.synthetic import make_series

NOW = pd.Timestamp("2025-04-10 08:10", tz="UTC")
ISSUE = NOW - pd.Timedelta("10min")
PLACE = (52.5, 13.4)


class Site:
    """Load up to the last midnight in Berlin, forecast at 10:00, with a clock to move."""

    def __init__(self, server):
        self.server, self.pauses = server, []

    def series(self, start="2025-03-20", step="1h"):
        days = (self.server.now.tz_localize(None).floor("D") - pd.Timestamp(start)).days
        series = make_series(start=start, days=days, step=step)
        return replace(series, frame=series.frame[["load"]])

    def fetch(self, series=None, tolerant=False, forecast=False, **settings):
        """The series with its weather. `feed` and `asked` then tell how that went."""
        base = {
            "data.location": PLACE,
            "data.feed.url": self.server.url,
            "forecast.issue_time": "10:00",
        }
        config = load_config(None, base | {k.replace("__", "."): v for k, v in settings.items()})
        series = series or self.series()
        self.server.asked.clear()
        with outages.deadline(math.inf, "") if forecast else nullcontext():
            self.feed = Feed.updated(config, [series], tolerant=tolerant)
        return self.feed.join(series)

    @property
    def asked(self):
        return [(host, q.get("start_date"), q.get("end_date")) for host, q in self.server.asked]

    @property
    def notes(self):
        return " ".join(self.feed.notes)


@pytest.fixture
def site(service, tmp_path, monkeypatch):  # noqa: F811
    site, service.now = Site(service), NOW
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    monkeypatch.setattr(weather_feed, "now", lambda: service.now)

    class Clock:
        def time(self):
            return service.now.timestamp() + sum(site.pauses)

        sleep, monotonic = site.pauses.append, time

    monkeypatch.setattr(weather_cache, "time", Clock())
    monkeypatch.setattr(outages, "time", Clock())
    return site


def known(series, at, first, last, column="temperature"):
    return series.with_covariates_at(at).frame.loc[first:last, column]


def test_the_past_is_in_utc_and_standard_units_with_the_sun_in_its_own_hour(site):
    past = site.fetch().frame.loc[:"2025-04-09", list(WEATHER)]
    pd.testing.assert_frame_equal(past, made_up_weather(past.index, PLACE), check_freq=False)
    assert not any("timezone" in query for _, query in site.server.asked)


def test_an_issue_time_sees_only_runs_that_had_been_published(site):
    at = pd.Timestamp("2025-04-01 08:00", tz="UTC")
    seen = known(site.fetch(), at, "2025-04-01 22:00", "2025-04-02 21:00")
    # The run behind `previous_day1` may begin 24 hours before the value, and take 8 to publish.
    lead = np.where(seen.index - 24 * HOUR + 8 * HOUR <= at, 1, 2)
    assert list(lead[2:4]) == [1, 2]
    np.testing.assert_array_equal(seen, made_up_weather(seen.index, PLACE, lead)["temperature"])


def test_the_run_fetched_just_after_the_issue_time_is_the_one_it_sees(site):
    seen = known(site.fetch(), ISSUE, "2025-04-10 22:00", "2025-04-11 21:00")
    lead = (seen.index - pd.Timestamp("2025-04-10", tz="UTC")) / DAY
    np.testing.assert_array_equal(seen, made_up_weather(seen.index, PLACE, lead)["temperature"])


@pytest.mark.parametrize("step", ["15min", "6h", "1D"])
def test_other_steps_get_observations_and_a_forecast_for_every_issue_time(site, step):
    series = site.fetch(site.series(step=step))
    for day in ("2025-04-02", "2025-04-11"):
        start = pd.Timestamp(day, tz="Europe/Berlin")
        frame = series.with_covariates_at(start - 14 * HOUR).frame[list(WEATHER)]
        ahead = frame[(frame.index >= start) & (frame.index < start + DAY)]
        truth = made_up_weather(pd.date_range(start, periods=24, freq="h"), PLACE)
        assert ahead.notna().all(axis=None)
        np.testing.assert_allclose(ahead.mean(), truth.mean(), rtol=0.08, atol=0.6)


def test_only_what_is_missing_is_asked_for(site):
    site.fetch()
    assert site.asked == [
        ("latest", None, None),
        ("history", "2025-03-19", "2025-04-07"),
        ("previous", "2025-03-19", "2025-04-12"),
        ("previous", "2025-03-19", "2025-04-14"),
    ]
    site.fetch()
    assert site.asked == []
    site.server.now += DAY
    site.fetch()
    leads = [("previous", "2025-04-11", "2025-04-13"), ("previous", "2025-04-13", "2025-04-15")]
    assert site.asked == [("latest", None, None), *leads]
    site.fetch(site.series("2025-03-10"))
    hosts = "history", "previous", "previous"
    assert site.asked == [(host, "2025-03-09", "2025-03-18") for host in hosts]
    site.server.now += 6 * DAY
    series = site.fetch()
    assert ("history", "2025-04-11", "2025-04-14") in site.asked
    assert series.frame[:"2025-04-18"]["temperature"].notna().all()


def test_what_an_issue_time_saw_does_not_change_with_later_fetches(site):
    load = site.series("2025-04-05", "30min")
    before = site.fetch(load).with_covariates_at(ISSUE).frame[list(WEATHER)][:"2025-04-12 00:00"]
    site.server.now += DAY
    after = site.fetch(load).with_covariates_at(ISSUE).frame[list(WEATHER)][:"2025-04-12 00:00"]
    pd.testing.assert_frame_equal(after, before)


def test_old_load_gets_the_reanalysis_and_empty_archives_are_left_alone(site):
    site.server.begins |= {"history": "2022-01-01", "previous": "2024-01-01"}
    old = make_series(start="2015-12-01", days=250, step="1D")
    series = site.fetch(replace(old, frame=old.frame[["load"]]))
    hosts = [host for host, *_ in site.asked]
    assert hosts == ["history", "reanalysis", "reanalysis"]
    assert series.frame[list(WEATHER)].notna().all(axis=None)
    assert (series.vintages["issued"] > series.vintages["time"]).all()
    site.fetch(replace(old, frame=old.frame[["load"]]))
    assert site.asked == []


def test_a_range_that_the_server_names_is_kept_to(site):
    def from_april(host, reply):
        if host == "previous" and site.server.asked[-1][1]["start_date"] < "2025-04-01":
            raise Refusal(
                400, "Parameter 'start_date' is out of allowed range from 2025-04-01 to 2025-04-25"
            )

    site.server.fault = from_april
    rows = site.fetch().vintages
    assert not site.notes
    assert f"{rows['time'][rows['issued'] < rows['time']].min() + HOUR:%F}" == "2025-04-01"


def test_places_are_stations_and_a_file_keeps_its_own_kinds(site):
    own = make_series(start="2025-04-01", days=9)
    places = {
        "data__location": ["52.5,13.4", "48,11"],
        "data__feed__variables": ["temperature", "wind"],
    }
    series = site.fetch(own, **places)
    assert series.covariates == ["temperature", "wind:52.5,13.4", "wind:48,11"]
    assert "temperature" not in series.vintages
    series = site.fetch(site.series("2025-04-01"), data__stations={"grid": "48.0, 11"}, **places)
    assert series.label("temperature") == "temperature (Open-Meteo)"
    past = series.frame[:"2025-04-09"]["temperature"]
    np.testing.assert_array_equal(past, made_up_weather(past.index, (48, 11))["temperature"])


def nulls(host, reply):
    for name in reply["hourly"].keys() - {"time"}:
        reply["hourly"][name] = [None] * len(reply["hourly"]["time"])


def without_temperature(host, reply):
    del reply["hourly"]["temperature_2m"]


def cut(*names):
    def fault(host, reply):
        for name in names or reply["hourly"]:
            reply["hourly"][name] = reply["hourly"][name][:50]

    return fault


FAULTS = {
    "no answer": lambda *_: threading.Event().wait(0.5),
    "429, 'Daily API": refuse(429, "Daily API request limit exceeded. Please try again tomorrow."),
    "429, 'Minutely": refuse(
        429, "Minutely API request limit exceeded. Please try again in one minute."
    ),
    "503, 'The service is overloaded'": refuse(503, "The service is overloaded"),
    "200, 'No data'": lambda *_: {"error": True, "reason": "No data"},
    "200, 'no JSON'": lambda *_: b"<html>Sign in to the network</html>",
    "not a whole table of": cut("cloud_cover"),
    "holds only nulls": nulls,
    "has 50 of 192 hours": cut(),
    "200, 'Unexpected error while streaming data: timeoutReached'": PASSING_FAULTS["text in a 200"],
    "lacks temperature for 42 of the next 42": without_temperature,
}


@pytest.mark.parametrize("told", FAULTS)
def test_when_the_feed_fails_the_last_version_stands_in(site, told):
    def fetch(**settings):
        load = site.series("2025-04-08")
        return site.fetch(load, forecast=True, data__feed__archive=False, **settings)

    day = "2025-04-11 22:00", "2025-04-12 21:00"
    earlier = known(fetch(), ISSUE, *day)
    site.server.now, site.server.fault = NOW + DAY, FAULTS[told]
    series = fetch(data__feed__timeout=0.1 if "no answer" in told else 30)
    assert told in site.notes
    assert "last version fetched, issued 2025-04-10 07:10 UTC, stands in" in site.notes
    assert earlier.notna().all()
    pd.testing.assert_series_equal(known(series, ISSUE + DAY, *day), earlier)
    assert sum(site.pauses) < 4

    if "42" in told:  # A reply with holes does not count as fresh.
        site.server.fault = None
        assert not known(fetch(), ISSUE + DAY, *day).equals(earlier)
        assert not site.notes


def test_a_server_that_is_stuck_on_one_run_gives_no_new_issue_time(site):
    site.fetch()
    site.server.now += HOUR
    rows = site.fetch().vintages
    assert site.asked[0][0] == "latest"
    assert rows["issued"][rows["time"] == "2025-04-12 12:00Z"].max() == NOW - HOUR


def test_history_that_fails_stops_a_training_and_goes_on_where_it_stopped(site):
    def one_reply(host, reply):
        if len(site.server.asked) > 2:
            raise Refusal(
                429, "Hourly API request limit exceeded. Please try again in the next hour."
            )

    site.server.fault, series = one_reply, site.series("2024-07-01", "1D")
    with pytest.raises(LagwiseError, match=r"Hourly.*100 days of the load.*again later"):
        site.fetch(series)
    site.server.fault = refuse(503, "The service is overloaded")
    assert site.fetch(series, tolerant=True).frame["temperature"]["2025-04-11":].notna().any()
    assert "overloaded" in site.notes
    site.server.fault = None
    site.fetch(series)
    assert [ask for ask in site.asked if ask[0] == "history"] == [
        ("history", "2024-06-30", "2024-10-07")
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_first_fetch_is_whole_though_a_third_of_its_requests_fail(
    site, tmp_path, monkeypatch, seed
):
    site.server.begins |= {"history": "2025-01-01", "previous": "2025-03-01"}
    load = site.series("2024-09-01", "1D")
    whole = site.fetch(load)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "again"))
    site.server.fault = at_random([*PASSING_FAULTS.values()], seed, share=1 / 3)
    assert site.fetch(load).fingerprint() == whole.fingerprint()
    assert site.pauses
    assert not site.notes


@pytest.mark.system
def test_ten_years_come_whole_though_a_fifth_of_the_requests_fail(site):
    def fetch():
        site.server.asked.clear()
        feed = Feed.updated(config, [load], keep=False)
        return feed.notes, feed.join(load).fingerprint()

    site.server.begins |= {"history": "2022-01-01", "previous": "2024-01-01"}
    load = site.series("2015-04-10", "1D")
    config = load_config(None, {"data.location": PLACE, "data.feed.url": site.server.url})
    whole, requests, failed = fetch(), len(site.server.asked), []
    minutely = refuse(429, "Minutely API request limit exceeded. Please try again in one minute.")
    for seed in range(runs := int(os.environ.get("LAGWISE_FETCHES", "2"))):
        site.server.fault = at_random([*PASSING_FAULTS.values(), minutely], seed)
        failed += [seed] * (attempt(fetch) != whole)
    print(f"{requests} requests, {len(site.pauses) / runs} retries, {sum(site.pauses) / runs} s")
    print(f"{runs - len(failed)} of {runs} whole")
    assert len(failed) <= runs / 100


@pytest.mark.parametrize("fault", PASSING_FAULTS)
def test_each_passing_fault_is_waited_out(site, fault):
    left = iter(range(6))
    site.server.fault = lambda *asked: next(left, 6) < 6 and PASSING_FAULTS[fault](*asked)
    site.fetch(site.series("2025-04-08"), data__feed__archive=False)
    assert (site.pauses, site.notes) == ([0.5, 1, 2, 4, 8, 16], "")


@pytest.mark.parametrize("down", ["latest", "history", "reanalysis", "previous"])
def test_a_host_that_is_down_stops_a_training_but_no_other_host(site, tmp_path, monkeypatch, down):
    site.server.begins["history"] = "2025-04-01"
    whole = site.fetch()
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "again"))
    site.server.fault = refuse(502, "", down)
    with pytest.raises(LagwiseError, match=r"answered 502. That affects .* again later"):
        site.fetch()
    site.server.fault = None
    assert site.fetch().fingerprint() == whole.fingerprint()
    # The reanalysis must not take the place of the better archive for good.
    hosts = {"history", "reanalysis"} if down in ("history", "reanalysis") else {down}
    assert {host for host, *_ in site.asked} == hosts


def test_a_forecast_goes_on_without_the_archives(site):
    site.fetch()
    site.server.now += 3 * DAY
    site.server.fault = refuse(502, "", "previous", "history")
    assert site.fetch(forecast=True).frame["temperature"]["2025-04-14":].notna().any()
    assert "did not give its archived forecasts" in site.notes
    assert not site.feed.outdated


def test_weather_of_format_2_gets_the_later_issue_times(site, tmp_path, monkeypatch):
    with monkeypatch.context() as release:
        release.setattr(open_meteo, "SLOWEST", 6 * HOUR)
        release.setattr(parquet, "FORMAT_VERSION", 2)
        release.setattr(weather_cache, "upgraded", lambda rows, _: rows)
        site.fetch()
    [path] = tmp_path.glob("weather/*/*.parquet")
    old, file = parquet.read(path)[0].to_pandas(), weather_cache.WeatherFile.open(path)
    file.save()
    rows = weather_cache.WeatherFile.open(path).rows
    pd.testing.assert_frame_equal(rows.drop(columns="issued"), old.drop(columns="issued"))
    assert rows["issued"][rows["source"] == "latest"].unique().tolist() == [NOW - HOUR]
    leads = (rows["time"] - rows["issued"])[rows["source"] != "latest"] / HOUR
    assert set(leads) == {-8, 16, 40}


def test_nulls_in_place_of_history_are_not_taken_for_an_answer(site):
    site.server.fault = nulls
    with pytest.raises(LagwiseError, match="only nulls"):
        site.fetch()
    site.server.fault = None
    assert site.fetch().frame[:"2025-04-11"]["wind"].notna().all()


@pytest.mark.parametrize("spoilt", ["history", "previous"])
def test_an_archive_that_is_empty_for_a_moment_is_asked_again(site, tmp_path, monkeypatch, spoilt):
    whole, faults = site.fetch(), [nulls]
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "again"))
    site.server.fault = lambda host, reply: host == spoilt and faults and faults.pop()(host, reply)
    assert site.fetch().fingerprint() == whole.fingerprint()
    assert not faults


def test_nulls_where_the_public_service_has_weather_stop_a_training(site, monkeypatch):
    monkeypatch.setattr(OpenMeteo, "address", lambda *_: f"{site.server.url}/v1/forecast")
    site.server.begins["previous"] = "2030-01-01"
    with pytest.raises(LagwiseError, match=r"archived forecasts: .* only nulls.* again later"):
        site.fetch(data__feed__url=None)


def test_days_that_the_service_never_had_do_not_make_an_outage_fatal(site):
    site.server.begins |= {"history": "2025-04-01", "reanalysis": "2025-04-01"}
    site.fetch()
    assert (
        site.notes == "There is no weather for 13 days of the load, from 2025-03-19 to 2025-03-31."
    )
    site.server.now, site.server.fault = NOW + HOUR, refuse(503, "The service is overloaded")
    site.fetch()
    assert site.feed.outdated


def test_a_plan_without_archives_is_told_how_to_do_without(site):
    site.server.fault = refuse(403, "Not in your plan", "history", "previous", "reanalysis")
    with pytest.raises(LagwiseError, match=r"Not in your plan.*data.feed.archive=false"):
        site.fetch()
    series = site.fetch(data__feed__archive=False)
    assert [query["past_days"] for _, query in site.server.asked] == ["22"]
    assert series.frame[:"2025-04-11"]["wind"].notna().all()


def test_history_waits_out_the_limit_of_a_minute_and_leaves_calls_for_forecasts(site, monkeypatch):
    monkeypatch.setattr(OpenMeteo, "quota", {60: 20, 3600: 32})
    with pytest.raises(LagwiseError, match="limit of 32 calls in 60 min"):
        site.fetch(site.series("2024-01-01", "1D"))
    assert [host for host, *_ in site.asked] == ["latest", "history", "history"]
    assert site.pauses == [61]
    site.server.now += HOUR * 0.6
    site.fetch(site.series("2024-01-01", "1D"), tolerant=True)
    assert [host for host, *_ in site.asked] == ["latest"]


def test_the_key_goes_to_the_server_and_nowhere_else(site, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    site.server.key = "right+key"
    with pytest.raises(InputError, match=r"\$\{METEO\}. Set that"):
        site.fetch(data__feed__key="${METEO}")
    monkeypatch.setenv("METEO", "wrong+key")
    with pytest.raises(LagwiseError, match=r"API key \*\*\* is invalid"):
        site.fetch(data__feed__key="${METEO}")
    monkeypatch.setenv("METEO", "right+key")
    assert "wind" in site.fetch(data__feed__key="${METEO}").frame
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"right" not in stored + caplog.text.encode()
    with pytest.raises(InputError, match="Keep the secret in the environment") as refused:
        site.fetch(data__feed__key="right+key")
    assert "right" not in str(refused.value)


def test_the_addresses_and_terms_of_each_plan():
    free, paid = OpenMeteo(FeedConfig()), OpenMeteo(FeedConfig(key="${KEY}"))
    hosts = (open_meteo.LATEST, open_meteo.HISTORY, open_meteo.PREVIOUS, open_meteo.REANALYSIS)
    assert [free.address(host) for host in hosts] == [
        "https://api.open-meteo.com/v1/forecast",
        "https://historical-forecast-api.open-meteo.com/v1/forecast",
        "https://previous-runs-api.open-meteo.com/v1/forecast",
        "https://archive-api.open-meteo.com/v1/archive",
    ]
    assert paid.address(open_meteo.LATEST) == "https://customer-api.open-meteo.com/v1/forecast"
    assert ("non-commercial" in free.terms, paid.terms, paid.quota) == (True, None, {})
    for url in ("http://own:8080/om", "http://own:8080/om/", "http://own:8080/om/v1/forecast"):
        assert OpenMeteo(FeedConfig(url=url)).address(hosts[3]) == "http://own:8080/om/v1/archive"


def test_nothing_is_asked_without_a_place_or_for_a_horizon_out_of_reach(site):
    for settings in ({}, {"data.location": PLACE, "data.feed.provider": "none"}):
        config = load_config(None, {"data.feed.url": site.server.url, **settings})
        assert Feed.updated(config, [site.series()]) is None
    with pytest.raises(InputError, match="15 days ahead"):
        site.fetch(forecast__horizon="28D")
    assert not site.server.asked


def test_a_week_ahead_takes_every_lead(site):
    series = site.fetch(site.series("2025-04-01"), forecast__horizon="6D")
    assert known(series, ISSUE - 8 * DAY, "2025-04-02 22:00", "2025-04-08 21:00").notna().all()


def test_damaged_files_and_a_full_disk_cost_no_weather(site, tmp_path):
    whole = site.fetch()
    [path] = tmp_path.glob("weather/*/*.parquet")
    path.write_bytes(path.read_bytes()[:999])
    assert (site.fetch().fingerprint(), site.asked) == (whole.fingerprint(), [])
    path.with_suffix(".spare").write_bytes(b"")
    (path.parent / ".lock").unlink(missing_ok=True)
    (path.parent / ".lock").mkdir()
    assert site.fetch().fingerprint() == whole.fingerprint()
    assert "fetched, but not kept" in site.notes


def test_a_forecast_by_hand_gets_the_weather_as_it_stands(site):
    series = site.fetch(site.series("2025-04-08"))
    midnight, end = pd.Timestamp("2025-04-09 22:00Z"), pd.Timestamp("2025-04-10 21:00Z")
    newest = known(with_newest_weather(series, midnight, NOW), midnight, midnight, end)
    pd.testing.assert_series_equal(newest, series.frame.loc[midnight:end, "temperature"])
    assert not newest.equals(known(series, midnight, midnight, end))
    assert with_newest_weather(series, midnight - 3 * DAY, NOW) is series


def test_another_provider_needs_only_the_protocol(site, monkeypatch):
    class Almanac:
        name, link, licence, days_back, days_ahead = "Almanac", "", "", 30, 5
        terms, quota = None, ()

        def __init__(self, config):
            pass

        def archives(self, reach, now):
            return []

        def latest(self, place, back, ahead, now):
            times = pd.date_range(
                now.floor("D") - back * DAY, now + ahead * DAY, freq="h", name="time"
            )
            rows = made_up_weather(times).reset_index()
            return rows.assign(issued=rows["time"].clip(upper=now))

    monkeypatch.setitem(providers.PROVIDERS, "almanac", Almanac)
    series = site.fetch(data__feed__provider="almanac", data__feed__archive=False)
    assert series.frame[:"2025-04-12"]["wind"].notna().all()
    assert providers.source_of(series) is Almanac


def test_the_server_answers_in_the_shape_of_a_recorded_reply(site, real_data):
    recorded = json.loads((real_data / "hard" / "open-meteo_reply.json").read_text("utf-8"))
    site.server.now = pd.Timestamp("2026-03-02 12:00Z")
    query = {
        "latitude": "50",
        "longitude": "10",
        "timezone": "Europe/Berlin",
        "hourly": ",".join(UNITS),
    }
    ours = site.server.reply("/v1/forecast", query)
    assert {key: type(value) for key, value in ours.items()} == {
        key: type(value) for key, value in recorded.items()
    }
    assert ours["hourly_units"].items() <= recorded["hourly_units"].items()
    assert ours["hourly"]["time"][:48] == recorded["hourly"]["time"][:48]
    rows = read_reply(recorded)
    assert rows["time"][0] == pd.Timestamp("2026-03-01 23:00Z")
    assert rows.notna().all(axis=None)
    np.testing.assert_allclose(rows["wind"] * 3.6, recorded["hourly"]["wind_speed_10m"])
