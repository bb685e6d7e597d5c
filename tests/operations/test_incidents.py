"""Who is notified of which incident, through real jobs and Apprise."""

import datetime as dt
from pathlib import Path
from unittest.mock import Mock, patch

import pandas as pd
import pytest

import lagwise as api
from lagwise.operations import incidents
from lagwise.operations.notify import Channel, Message, message_for
from lagwise.store.alerts import AlertState, AlertStore, Incident, SeriesState
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from support.commands import lagwise
from support.forks import fork
from support.inbox import mailbox, received, webhook
from support.intact import arrive, done, load_until, message
from support.jobs import die_in_a_retrain
from support.operated import Prefect, write_config
from support.ports import eventually, free_port
from support.stalling import ENDLESS_HEADER, stalling
from support.synthetic import make_series, quick_config

PROJECT = Project(config_file="lagwise.yaml")


@pytest.fixture
def hook(workspace, tmp_path):
    """A project whose forecasts are made by hand, and the webhook that it tells."""
    with webhook() as server:
        server.settings = {
            "operations__notify": f"json://{server.place}/secret-path",
            "operations__forecast": {"cron": "off", "file": "latest.csv"},
        }
        write_config(tmp_path, **server.settings)
        arrive("2021-03-01")
        yield server


def titles(server):
    return [one["title"].removeprefix("Lagwise grid: ") for one in received(server)]


def forecast(day, *, weather=True):
    frame = load_until(day)
    (frame if weather else frame.dropna()).to_csv("load.csv")
    return lagwise("forecast", "--fallback")


def test_a_lasting_incident_is_told_once_and_again_when_it_ends(hook):
    api.retrain(config="lagwise.yaml")
    forecast("2021-03-02")
    assert titles(hook) == []
    forecast("2021-03-03", weather=False)
    [told] = received(hook)
    assert (told["title"], told["type"]) == ("Lagwise grid: fallback", "warning")
    assert "no-weather" in told["message"]
    forecast("2021-03-04", weather=False)
    assert titles(hook) == []
    forecast("2021-03-05")
    assert titles(hook) == ["resolved: fallback"]

    hot = load_until("2021-03-06")
    hot.loc[hot["load"].isna(), "temperature"] += 273
    hot.to_csv("load.csv")
    done("forecast", "--fallback")
    [told] = received(hook)
    assert told["title"] == "Lagwise grid: fallback, warning"
    assert "wrong-weather" in told["message"]

    done("monitor")
    done("monitor")
    assert titles(hook) == ["stale data"]


def test_load_that_is_stale_for_all_products_is_told_once(hook, tmp_path):
    hook.settings["operations__forecast"] = {"cron": "off"}
    write_config(tmp_path, **hook.settings, products={"a": None, "b": {"horizon": "2D"}})
    for _ in range(2):
        done("monitor")
    assert [one["title"] for one in received(hook)] == ["Lagwise grid a: stale data"]
    assert "The last load is from" in lagwise("status", "--product", "b").out


def test_a_failed_job_is_told_even_if_the_config_is_at_fault(hook, tmp_path):
    assert lagwise("forecast").status == 2
    [told] = received(hook)
    assert (told["title"], told["type"]) == ("Lagwise grid: forecast failed", "failure")
    assert "no champion" in told["message"]

    write_config(tmp_path, **hook.settings, backtest__refti="7D")
    assert lagwise("retrain").status == 2
    [told] = received(hook)
    assert (told["title"], "refti" in told["message"]) == ("Lagwise grid: retrain failed", True)

    write_config(tmp_path, **hook.settings)
    done("retrain")
    assert titles(hook) == ["resolved: retrain failed"]
    assert lagwise("forecast", "--series", "misspelt").status == 2
    assert titles(hook) == []


def test_each_incident_is_a_prefect_event(hook, prefect_server):
    from lagwise.flows.forecast import forecast as flow

    since, names = dt.datetime.now(dt.UTC).isoformat(), {"prefix": ["lagwise."]}
    flow(PROJECT, "2021-03-01")
    api.retrain(config="lagwise.yaml")
    flow(PROJECT, "2021-03-01")

    def events():
        wanted = {"filter": {"event": names, "occurred": {"since": since}, "order": "ASC"}}
        found = Prefect(prefect_server.removesuffix("/api")).post("/events/filter", wanted)[
            "events"
        ]
        return len(found) > 1 and found

    began, ended = eventually(events, "two events")
    assert (began["event"], began["payload"]["marks"]) == (
        "lagwise.forecast.fallback",
        ["last-week"],
    )
    assert (ended["event"], ended["payload"]["kind"]) == ("lagwise.trouble.ended", "fallback")
    assert titles(hook) == ["fallback", "resolved: fallback"]


def test_a_broken_channel_stops_nothing_and_is_told_later(hook, tmp_path, monkeypatch):
    monkeypatch.setattr("lagwise.operations.notify.SECONDS", 3)
    with stalling(ENDLESS_HEADER) as stalled, webhook() as broken:
        broken.status = 500
        addresses = ["nonsense", *(f"json://{one.place}" for one in (stalled, broken, hook))]
        write_config(tmp_path, **hook.settings | {"operations__notify": addresses})
        assert forecast("2021-03-01").status == 0
        assert (titles(hook), len(pd.read_csv("latest.csv"))) == (["fallback"], 4)
        shown = " ".join(lagwise("status").out.split())
        assert all(text in shown for text in ("no address", "did not answer", "the status 500"))

        broken.status = 200
        write_config(tmp_path, **hook.settings | {"operations__notify": addresses[2:]})
        forecast("2021-03-02")
        assert (titles(broken), titles(hook)) == (["fallback"], [])
        assert "Channel" not in lagwise("status").out


def test_the_heartbeat_follows_only_a_forecast_that_went_out(hook, tmp_path):
    beating = {"operations__heartbeat": f"http://{hook.place}/beat"}
    write_config(tmp_path, **beating, operations__forecast__cron="off")
    forecast("2021-03-01")
    assert titles(hook) == ["heartbeat"]
    write_config(tmp_path, **beating, operations__forecast__file="load.csv/latest.csv")
    assert (forecast("2021-03-02").status, titles(hook)) == (1, [])


def watch(monkeypatch, rounds=2):
    """Run the watchdog for some rounds, and return the names of its events."""
    events, left = [], iter(range(rounds))
    monkeypatch.setattr(incidents, "time", Mock(sleep=lambda _: next(left), monotonic=lambda: 0))
    with pytest.raises(StopIteration):
        incidents.watchdog(PROJECT, PROJECT.recall(), lambda event, *_: events.append(event))
    return events


@pytest.mark.system
def test_a_job_that_was_killed_shows_in_the_status_and_the_watchdog_tells_it(hook, monkeypatch):
    fork(die_in_a_retrain).join()
    assert incidents.KILLED in lagwise("status").out
    assert watch(monkeypatch) == ["lagwise.job.failed"]
    [told] = received(hook)
    assert told["title"] == "Lagwise grid: retrain failed"
    assert incidents.KILLED in told["message"]


def test_the_watchdog_finds_a_missing_forecast_and_reads_the_record_only_then(
    hook, tmp_path, monkeypatch
):
    forecast("2021-03-01")
    assert (titles(hook), watch(monkeypatch)) == (["fallback"], ["lagwise.forecast.fallback"])
    write_config(tmp_path, **hook.settings | {"operations__forecast": {"cron": "auto"}})
    with patch.object(ForecastStore, "of", wraps=ForecastStore.of) as opened:
        assert watch(monkeypatch, 3) == ["lagwise.forecast.missing"]
    assert (titles(hook), opened.call_count) == (["missing forecast"], 1)


def test_a_damaged_alert_state_costs_only_a_repeated_message(hook):
    forecast("2021-03-01")
    assert titles(hook) == ["fallback"]
    AlertStore(quick_config(name="grid")).path.write_text('{"format": 2, "series": [1]}')
    assert "last-week" in lagwise("status").out
    forecast("2021-03-02")
    assert titles(hook) == ["fallback"]


@pytest.mark.parametrize(("option", "parts"), [("", 1), ("?overflow=split", 3)])
def test_a_long_message_is_cut_to_the_services_limit_or_else_split(option, parts, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 100)
    with webhook() as server:
        Channel("It", "", f"json://{server.place}{option}").send(Message("T" * 120, "word " * 50))
        bodies = [one["message"] for one in received(server)]
    assert len(bodies) == parts
    assert 90 < max(map(len, bodies)) <= 100


def test_a_message_goes_whole_if_the_address_says_so(monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 100)
    with webhook() as server:
        Channel("It", "", f"json://{server.place}?overflow=upstream").send(Message("T", "x" * 250))
        assert [len(one["message"]) for one in received(server)] == [250]


@pytest.mark.parametrize("why", ["not found", "rate limited"])
def test_a_heartbeat_that_healthchecks_ignores_has_failed(tmp_path, monkeypatch, why):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    with webhook() as server:
        write_config(Path(), operations__heartbeat=f"http://{server.place}/beat")
        assert lagwise("notify").status == 0
        server.answer = f"OK ({why})".encode()
        assert f"ignored: {why}" in message(lagwise("notify"), 1)


def test_no_address_is_stored_or_shown(hook, workspace):
    hook.status = 403
    ended = [lagwise("retrain"), forecast("2021-03-02", weather=False)]
    received(hook)
    ended += [lagwise("status", "--json"), lagwise("notify")]
    assert "the status 403" in ended[-1].err
    assert not [one for one in ended if "secret-path" in one.out + one.err]
    files = [path for path in workspace.root.rglob("*") if path.is_file()]
    assert not [path for path in files if b"secret-path" in path.read_bytes()]


def test_notify_tries_every_channel(hook, tmp_path, monkeypatch):
    with mailbox() as mail:
        monkeypatch.setenv("MAIL", f"mailto://{mail.place}?from=a@example.com&to=b@example.com")
        write_config(tmp_path, operations__notify=["${MAIL}", f"json://{hook.place}"])
        assert done("notify").count("works.") == 2
        [letter] = received(mail)
    assert (letter["Subject"], letter["To"]) == ("Lagwise grid: test", "b@example.com")
    assert titles(hook) == ["test"]


@pytest.mark.parametrize(
    ("settings", "status", "text"),
    [
        ({}, 2, "No channel is set"),
        ({"operations__notify": "ops@example.com"}, 2, "no address that Apprise can use"),
        ({"operations__notify": "${UNSET_CHANNEL}"}, 2, "UNSET_CHANNEL"),
        ({"operations__notify": f"json://127.0.0.1:{free_port()}"}, 1, "cannot be reached"),
        ({"operations__heartbeat": "beat"}, 2, "no web address"),
    ],
    ids=["none", "no address", "unset", "down", "heartbeat"],
)
def test_a_bad_channel_gets_one_message(tmp_path, monkeypatch, settings, status, text):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    write_config(Path(), **settings)
    assert text in message(lagwise("notify"), status)


@pytest.mark.parametrize(
    ("issue_time", "now", "missing"),
    [
        ("00:00", "03-28 01:09", False),
        ("00:00", "03-28 01:11", True),
        ("09:00", "03-26 23:00", False),
        ("09:00", "03-27 10:09", False),
        ("09:00", "03-27 10:11", True),
    ],
)
def test_a_forecast_is_missing_an_hour_after_it_was_due(issue_time, now, missing, workspace):
    series = make_series()
    times = series.frame.tz_convert(series.timezone).loc["2021-03-27"].index
    marks = {"kind": "live", "model_version": "1", "fallback": ""}
    config = quick_config(forecast__issue_time=issue_time)
    table = pd.DataFrame({"series": "grid", "issued": times[0], "time": times, **marks})
    ForecastStore.of(config).put(table)
    state = AlertState(timezone=series.timezone, step="1h", series={"grid": SeriesState()})
    now = pd.Timestamp(f"2021-{now}", tz=series.timezone).to_pydatetime()
    incidents.review_series(state, config, now)
    assert [one.kind for one in state.incidents] == ["missing"] * missing


def test_a_thousand_incidents_are_one_short_message_that_mentions_nobody():
    now = dt.datetime(2021, 3, 1, tzinfo=dt.UTC)
    names = ["@channel", "<!everyone>\nBcc: x", *map(str, range(998))]
    found = [Incident(kind="stale", series=name, text="Old.", since=now) for name in names]
    told = message_for("grid", found, "UTC")
    assert told.title == "Lagwise grid: stale data (1,000 series)"
    assert len(told.body) < 400
    assert not any(text in told.body for text in ("@channel", "<!everyone>", "\nBcc"))
