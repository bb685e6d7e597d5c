"""A server on loopback that answers as Open-Meteo's documentation says, for all of its hosts."""

import json
import random
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

UNITS = {
    "temperature_2m": "°C",
    "shortwave_radiation": "W/m²",
    "wind_speed_10m": "km/h",
    "relative_humidity_2m": "%",
    "cloud_cover": "%",
}
KINDS = dict(zip(UNITS, ["temperature", "irradiance", "wind", "humidity", "cloud"], strict=True))
DAY, HOUR = pd.Timedelta("1D"), pd.Timedelta("1h")


def made_up_weather(times, place=(0, 0), lead=0):
    """At `times`, with the sun of the hour that begins then. `lead` days ahead it errs."""
    days = (times - pd.Timestamp("2020-01-01", tz="UTC")) / DAY
    waves = 4 * np.sin(days / 1.37) + 3 * np.sin(days / 0.59) + 2 * np.sin(days / 4.3)
    waves += lead * 0.3 * np.sin(days / 0.83)
    weather = {
        "temperature": 10 + waves - 3 * np.cos(2 * np.pi * days) - (place[0] - 52) / 2,
        "irradiance": np.maximum(0, -np.cos(2 * np.pi * (days + 1 / 48))) * (500 + 20 * waves),
        "wind": 5 + 3 * np.sin(days / 0.71 + lead / 20),
        "humidity": 70 + 20 * np.sin(days / 0.47),
        "cloud": 50 + 45 * np.sin(days / 0.31),
    }
    return pd.DataFrame(weather, times).round(1)


class Refusal(Exception):
    """Its arguments are the status and the reason."""


class OpenMeteoServer(ThreadingHTTPServer):
    """`fault` is called with each host and reply, to spoil it, raise a `Refusal` or hang."""

    def __init__(self, weather=made_up_weather, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.weather, self.url = weather, f"http://127.0.0.1:{self.server_port}"
        self.now = self.key = self.fault = None
        self.begins = {
            "history": "2016-01-01",
            "previous": "2016-01-01",
            "reanalysis": "1940-01-01",
        }
        self.asked, self.ended = [], threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.ended.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that gave up is no error."""

    def reply(self, path, query):
        now = self.now or pd.Timestamp.now("UTC")
        names, today = query.get("hourly", "").split(","), now.floor("D")
        host = "history" if "start_date" in query else "latest"
        host = "previous" if "_previous_day" in query.get("hourly", "") else host
        host = {"/v1/archive": "reanalysis", "/v1/forecast": host}.get(path)
        if host is None:
            raise Refusal(404, "Not Found")
        self.asked.append((host, query))
        if self.key and query.get("apikey") != self.key:
            raise Refusal(400, f"The supplied API key {query.get('apikey')} is invalid.")
        place = float(query["latitude"]), float(query["longitude"])
        if abs(place[0]) > 90:
            raise Refusal(400, f"Latitude must be in range of -90 to 90°. Given: {place[0]}.")
        first, last = _days(query, today, "1940-01-01" if host == "reanalysis" else "2016-01-01")
        # One offset for the whole reply: that of the moment of the request.
        zone = query.get("timezone", "GMT")
        offset = now.tz_convert(zone).utcoffset()
        times = pd.date_range(first - offset, last + DAY - offset, freq="h", inclusive="left")
        unix = query.get("timeformat") == "unixtime"
        stamps = times.as_unit("s").asi8 if unix else (times + offset).strftime("%Y-%m-%dT%H:%M")
        hourly, units = {"time": stamps.tolist()}, {"time": "unixtime" if unix else "iso8601"}
        for name in names:
            values, units[name] = self._values(name, times, place, host, now, query)
            hourly[name] = [None if np.isnan(value) else value for value in values.tolist()]
        reply = {
            "latitude": round(place[0] * 16) / 16,
            "longitude": round(place[1] * 16) / 16,
            "generationtime_ms": 0.5,
            "utc_offset_seconds": int(offset.total_seconds()),
            "timezone": zone,
            "timezone_abbreviation": "GMT",
            "elevation": 38.0,
            "hourly_units": units,
            "hourly": hourly,
        }
        return (self.fault and self.fault(host, reply)) or reply

    def _values(self, name, times, place, host, now, query):
        variable, days = re.fullmatch(r"(.*?)(?:_previous_day([1-7]))?", name).groups("0")
        if variable not in KINDS:
            raise Refusal(400, f"Cannot initialize ForecastVariable from invalid String {name}")
        # Runs begin every six hours, and are published four hours later.
        newest = (now - 4 * HOUR).floor("6h")
        run = (times - int(days) * DAY).floor("6h")
        lead = np.where(run > newest, np.maximum((times - newest) / DAY, 0), int(days))
        at = times - HOUR if variable == "shortwave_radiation" else times
        values = self.weather(at, place, lead)[KINDS[variable]].to_numpy(float)
        unit = UNITS[variable]
        if unit == "km/h":
            in_ms = query.get("wind_speed_unit") == "ms"
            values, unit = (values, "m/s") if in_ms else ((values * 3.6).round(2), unit)
        begun = times >= pd.Timestamp(self.begins.get(host, "1940"), tz="UTC")
        return np.where(begun, values, np.nan), unit


def _days(query, today, earliest):
    if "start_date" not in query:
        back, ahead = int(query.get("past_days", 0)), int(query.get("forecast_days", 7))
        if not (0 <= back <= 92 and 0 <= ahead <= 16):
            raise Refusal(400, "Past days or forecast days are out of allowed range")
        return today - back * DAY, today + (ahead - 1) * DAY
    if "past_days" in query or "forecast_days" in query or "end_date" not in query:
        raise Refusal(400, "Parameter 'start_date' needs 'end_date', and no number of days")
    for key in ("start_date", "end_date"):
        if not earliest <= query[key] <= (latest := f"{today + 15 * DAY:%F}"):
            raise Refusal(
                400, f"Parameter '{key}' is out of allowed range from {earliest} to {latest}"
            )
    return (pd.Timestamp(query[key], tz="UTC") for key in ("start_date", "end_date"))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, status = urlsplit(self.path), 200
        try:
            reply = self.server.reply(url.path, dict(parse_qsl(url.query)))
        except Refusal as refusal:
            status, reason = refusal.args
            reply = reason if isinstance(reason, bytes) else {"error": True, "reason": reason}
        body = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def _bad_gateway(host, reply):
    raise Refusal(502, b"<html><h1>502 Bad Gateway</h1></html>")


def _hang_up(host, reply):
    raise ConnectionAbortedError


def refuse(status, reason, *hosts):
    """A fault of those hosts, or of all."""

    def fault(host, reply):
        if host in (hosts or [host]):
            raise Refusal(status, reason)

    return fault


_STREAMING = b"Unexpected error while streaming data: timeoutReached"
PASSING_FAULTS = {
    "text in a 200": lambda *_: _STREAMING,
    "text after half the JSON": lambda _, reply: json.dumps(reply).encode()[:900] + _STREAMING,
    "an error in a 200": lambda *_: {"error": True, "reason": "The service is overloaded"},
    "a short reply": lambda _, r: r | {"hourly": {k: v[:20] for k, v in r["hourly"].items()}},
    "502": _bad_gateway,
    "503": refuse(503, "The service is overloaded"),
    "429": refuse(429, "Too many concurrent requests"),
    "a lost connection": _hang_up,
}


def at_random(faults, seed, share=0.2):
    """One of `faults` for a `share` of the requests."""
    chance = random.Random(seed)
    return lambda *asked: chance.choice(faults)(*asked) if chance.random() < share else None


@pytest.fixture
def service(monkeypatch, tmp_path):
    # Each request would else load the certificates, which takes longer than all the rest.
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    with OpenMeteoServer() as server:
        yield server
