"""JSON and JSON Lines in the shapes that APIs give them, and replies that come in pages."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, read, read_path, reread
from support.meter_files import ZONE, home_use, solar_export

USE = home_use(step="1h")
STAMPS = [time.isoformat() for time in USE.index]
PAIRS = list(zip(STAMPS, USE, strict=True))
RECORDS = [{"time": time, "value": value} for time, value in PAIRS]
DAYS = [day for _, day in USE.groupby(USE.index.date)]
SHAPES = {
    "records": RECORDS,
    "an envelope": {"meta": {"tags": [1, 2]}, "response": {"total": "97", "data": RECORDS[::-1]}},
    "numbers as text": [{"period": t, "value": str(v), "value-units": "kWh"} for t, v in PAIRS],
    "nested": [{"at": {"from": t}, "use": {"kwh": v, "cost": 0.3 * v}} for t, v in PAIRS],
    "lists side by side": {"hourly": {"time": STAMPS, "load": list(USE)}},
    "pairs": {"data": [[int(t.timestamp()) * 1000, v] for t, v in USE.items()]},
    "rows under a header": {"columns": ["kWh", "time"], "rows": [[v, t] for t, v in PAIRS]},
    "times as keys": {"load": dict(PAIRS)},
    "pages in a list": [{"results": RECORDS[:50]}, {"results": RECORDS[50:]}],
    "positions in a period": [
        {
            "start": day.index[0].isoformat(),
            "resolution": "PT60M",
            "points": [{"position": n, "quantity": v} for n, v in enumerate(day, 1)],
        }
        for day in DAYS
    ],
    "a list for each day": [{"date": f"{day.index[0]:%F}", "values": list(day)} for day in DAYS],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_readings_are_found(tmp_path, shape):
    reading = read(tmp_path, json.dumps(SHAPES[shape], indent=1), timezone=ZONE)
    assert_same(*reading.series, USE)
    assert reading.warnings == []
    assert_same(*reread(reading).series, USE)


def test_what_stands_around_the_records_names_their_series_or_their_flow(tmp_path):
    out = solar_export(USE)
    others = [{"time": time, "value": value} for time, value in zip(STAMPS, out, strict=True)]
    meters = [{"id": "A", "readings": RECORDS}, {"id": "B", "readings": others}]
    first, second = read(tmp_path, json.dumps(meters), timezone=ZONE).series
    assert (first.name, second.name) == ("A", "B")
    assert_same(second, out)
    flows = json.dumps({"import": RECORDS, "export": others, "gas": others})
    assert_same(*read(tmp_path, flows, timezone=ZONE, flow="net").series, USE - out)


def test_a_list_of_prices_is_not_taken_for_its_length(tmp_path):
    prices = [{"time": time, "price": 0.3} for time in STAMPS]
    text = json.dumps({"prices": prices, "usage": RECORDS[:48]})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE[:48])
    assert len(read(tmp_path, text, records="prices", target="price").series[0].frame) == len(USE)


def test_json_lines(tmp_path):
    rows = [json.dumps(record) for record in RECORDS]
    assert_same(*read(tmp_path, "\r\n\r\n".join(rows), timezone=ZONE).series, USE)
    cut = read(tmp_path, "\n".join(rows)[:-4], timezone=ZONE)
    assert_same(*cut.series, USE[:-1])
    assert "cut short" in cut.warnings[0]
    rows[39] = rows[39].replace(":", "", 1)
    with pytest.raises(InputError, match="row 40: the JSON is damaged"):
        read(tmp_path, "\n".join(rows))


@pytest.mark.parametrize(
    ("text", "limits", "message"),
    [
        (json.dumps(RECORDS)[:-30], {}, "damaged or cut short"),
        ('{"error": "The key has expired"}', {}, "The key has expired"),
        ("[" * 100_000, {}, "nested more than 32"),
        ('{"a":' * 40 + json.dumps(RECORDS) + "}" * 40, {}, "nested more than 32"),
        (json.dumps([dict.fromkeys("abcdef", 1) | RECORDS[0]]), {"columns": 5}, "8 columns"),
        (json.dumps([{f"k{n}": 1} for n in range(1000)]), {"unpacked_mb": 1}, "unpacked_mb"),
    ],
    ids=["cut", "error", "brackets", "objects", "wide", "sparse"],
)
def test_what_cannot_be_read_is_refused(tmp_path, text, limits, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, limits=limits)


@contextmanager
def api(reply):
    """A server that answers with `reply(query)`: a document and headers. It lists its queries."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(dict(parse_qsl(urlsplit(self.path).query)))
            document, headers = reply(asked[-1])
            self.send_response(200 if document else 404)
            for key, value in headers.items():
                self.send_header(key, value)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/use", asked
        finally:
            server.shutdown()


def paged(style):
    def reply(query):
        page = int(query.get("page", query.get("cursor", 1)))
        first = int(query.get("offset", 40 * (page - 1)))
        more = first + 40 < len(RECORDS)
        link = f"/use?page={page + 1}" if more else None
        about = {
            "link": {"count": len(RECORDS), "next": link},
            "nested link": {"_links": {"next": link and {"href": link}}},
            "cursor": {"meta": {"next_cursor": str(page + 1) if more else None}},
            "offset": {"total": str(len(RECORDS))},
            "page": {"total_pages": 3},
            "header": {},
        }[style]
        headers = {"Link": f'<{link}>; rel="next"'} if style == "header" and link else {}
        return about | {"results": RECORDS[first : first + 40]}, headers

    return reply


@pytest.mark.parametrize("style", ["link", "nested link", "cursor", "offset", "page", "header"])
def test_every_page_is_asked_for_with_the_key(style):
    with api(paged(style)) as (url, asked):
        reading = read_path(f"{url}?api_key=hush", timezone=ZONE)
    assert_same(*reading.series, USE)
    assert reading.warnings == []
    assert [query["api_key"] for query in asked] == ["hush"] * 3
    assert "hush" not in repr(reading.findings)


def test_paging_ends_at_a_limit_a_loop_or_a_failure():
    with api(paged("link")) as (url, _), pytest.raises(InputError, match="more than 2 pages"):
        read_path(url, limits={"pages": 2})
    with api(lambda _: ({"next": "?page=2", "results": RECORDS}, {})) as (url, asked):
        assert_same(*read_path(url, timezone=ZONE).series, USE)
        assert len(asked) == 2
    failing = api(lambda query: (None, {}) if query else paged("link")(query))
    with failing as (url, _), pytest.raises(InputError, match="page 2"):
        read_path(url)


def test_a_link_to_another_server_is_not_followed(tmp_path):
    with api(paged("link")) as (elsewhere, asked):
        page = {"next": elsewhere, "results": RECORDS}
        with (
            api(lambda _: (page, {})) as (url, _),
            pytest.raises(InputError, match="another server"),
        ):
            read_path(url)
        assert "names a next page" in read(tmp_path, json.dumps(page), timezone=ZONE).warnings[0]
    assert asked == []


def test_pages_saved_as_files_are_counted(tmp_path):
    for page in (1, 2, 3):
        (tmp_path / f"{page}.json").write_text(json.dumps(paged("link")({"page": page})[0]))
    whole = read_path(tmp_path, timezone=ZONE)
    assert_same(*whole.series, USE)
    assert whole.warnings == []
    (warning,) = read_path(tmp_path / "1.json", timezone=ZONE).warnings
    assert "97 records, but 40 were read" in warning
