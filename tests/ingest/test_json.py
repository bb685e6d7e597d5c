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
    assert [query["api_key"] for query in asked] == ["hush"] * (3 + (style == "page"))
    assert "hush" not in repr(reading.findings)


def served(parameter, about, per=1, first=0, strict=False):
    """An API that knows one `parameter`, which counts `per` records from `first`.

    `about` makes a page's envelope from its records and the next value, which is None at the end.
    """

    def reply(query):
        if strict and query.keys() - {parameter}:
            return None, {}
        at = (int(query.get(parameter, first)) - first) * per
        after = (at + 40) // per + first if at + 40 < len(RECORDS) else None
        page = about([one | {"id": n + 1} for n, one in enumerate(RECORDS)][at : at + 40], after)
        return page if isinstance(page, tuple) else (page, {})

    return reply


def cursor(key, parameter, **options):
    return served(
        parameter, lambda data, after: {"data": data, key: after and str(after)}, **options
    )


def ckan(query):
    at = int(query.get("offset", 0))
    fields = [{"id": "time"}, {"id": "value"}]
    links = {"start": "/use", "next": f"/use?offset={at + 48}"}
    result = {"fields": fields, "records": RECORDS[at : at + 48], "_links": links, "total": 97}
    return {"success": True, "result": result}, {}


def spring(query):
    at = int(query.get("page", 0))
    about = {"number": at, "size": 40, "totalPages": 3, "last": at == 2}
    return {"content": RECORDS[40 * at : 40 * at + 40], **about}, {}


def empty_midway(query):
    at = int(query.get("pageToken", 0))
    data = [RECORDS[:40], [], RECORDS[40:]][at]
    return ({"data": data} if data else {}) | {"nextPageToken": str(at + 1) if at < 2 else ""}, {}


APIS = {
    "pages from 0": served("page", lambda data, _: {"data": data, "total_pages": 3}, per=40),
    "pages from 0, numbered": spring,
    "pages and a total": served("page", lambda data, _: {"data": data, "total": 97}, 40, 1),
    "pages and a flag": served("page", lambda d, after: {"d": d, "hasMore": bool(after)}, 40, 1),
    "a total in a header": served("offset", lambda data, _: (data, {"X-Total-Count": "97"})),
    **{
        f"the header {key}": served("offset", lambda data, _, told={key: text}: (data, told))
        for key, text in [
            ("Content-Range", "0-39/97"),
            ("X-WP-Total", "97"),
            ("Total-Count", "97"),
            ("X-Pagination", '{"TotalCount": 97}'),
        ]
    },
    "remaining": served("offset", lambda data, after: {"d": data, "remaining": 97 - (after or 97)}),
    "partial": served("page", lambda data, after: {"data": data, "partial": bool(after)}, 40, 1),
    "NextMarker": cursor("NextMarker", "marker"),
    "continuation": cursor("continuation", "continuation"),
    "OGC": served(
        "from",
        lambda data, after: {
            "features": data,
            "links": [{"rel": "next" if after else "self", "href": f"/use?from={after}"}],
        },
    ),
    "ArcGIS": served(
        "resultOffset",
        lambda data, after: (
            {"features": [{"attributes": one} for one in data]}
            | ({"exceededTransferLimit": True} if after else {})
        ),
    ),
    "Stripe": served(
        "starting_after", lambda data, after: {"data": data, "has_more": bool(after)}, strict=True
    ),
    "HubSpot": served(
        "after",
        lambda d, after: {"results": d, "paging": after and {"next": {"after": str(after)}}},
    ),
    "OData": served(
        "$skip", lambda d, at: {"value": d, "@odata.nextLink": at and f"use?$skip={at}"}
    ),
    "CKAN": ckan,
    "World Bank": served("page", lambda data, _: [{"pages": 3, "total": 97}, data], 40, 1),
    "next_page_token": cursor("next_page_token", "page_token"),
    "nextPageToken": cursor("nextPageToken", "pageToken"),
    "nextToken": cursor("nextToken", "nextToken"),
    "next_offset": cursor("next_offset", "offset"),
    "start_cursor": cursor("next_cursor", "start_cursor", strict=True),
    "an empty page midway": empty_midway,
    "a full page": served("offset", lambda data, _: {"data": data, "offset": 0, "limit": 40}),
    "times as keys": served(
        "offset", lambda data, _: {"value": {r["time"]: r["value"] for r in data}, "count": 97}
    ),
}


@pytest.mark.parametrize("style", APIS)
def test_the_way_to_the_next_page_is_found(style):
    with api(APIS[style]) as (url, asked):
        reading = read_path(url, timezone=ZONE)
    assert_same(*reading.series, USE)
    assert reading.warnings == []
    assert len(asked) < 10


@pytest.mark.parametrize(
    "sign",
    [
        {"has_more": True},
        {"exceededTransferLimit": True},
        {"meta": {"total": 97}},
        {"total": 97, "has_more": False},
        {"totalPages": 3, "count": 40},
        {"next_token": "abc"},
        {"offset": "itr40/rec7"},
        {"moreDataAvailable": True},
        {"Count": 40, "LastEvaluatedKey": {"id": "abc"}},
        {"total_entries": 97},
        {"totalRecordCount": 97},
        {"total": {"value": 97, "relation": "eq"}},
        {"paging": {"next": {"after": "abc"}}},
        {"links": [{"rel": "next", "href": "/use?from=40"}]},
        {"page": 1, "per_page": 40},
        {"remaining": 57},
        {"meta": {"records_left": "57"}},
        {"partial": True},
        {"incomplete_results": True},
        {"limitReached": "true"},
        {"done": False},
        {"isComplete": False},
        {"status": "PARTIAL_CONTENT"},
        {"afterCursor": "abc"},
    ],
    ids=lambda sign: str(sign)[:30],
)
def test_a_sign_of_more_that_leads_nowhere_is_an_error_and_in_a_file_a_warning(sign, tmp_path):
    page = {"data": RECORDS[:40], **sign}
    with api(lambda _: (page, {})) as (url, _), pytest.raises(InputError, match="gave the rest"):
        read_path(url, timezone=ZONE)
    assert "every page" in read(tmp_path, json.dumps(page), timezone=ZONE).warnings[0]


@pytest.mark.parametrize(
    "page",
    [
        {"total": round(USE.sum() * 1000)}
        | {"data": [one | {"wh": round(one["value"] * 1000)} for one in RECORDS]},
        {"count": 97, "meters": [{"id": "A", "readings": RECORDS}]},
        {"data": RECORDS, "has_more": False, "next_cursor": "last"},
        {"data": RECORDS, "next": None, "page": 1, "per_page": 97},
        {"data": RECORDS, "offset": "utc+1"},
        {"data": RECORDS, "remaining": 0, "partial": False, "done": True, "status": "complete"},
        {"data": RECORDS, "rate_limit": {"remaining": 99}, "requests_remaining": 99},
        [{"id": "A", "readings": RECORDS[:72]}, {"id": "A", "readings": RECORDS[72:], "done": 0}],
    ],
    ids=[
        *("a sum", "an inner list", "a last cursor", "a full last page", "a clock"),
        *("nothing left", "a quota", "an unfinished day"),
    ],
)
def test_what_only_looks_like_a_sign_of_more(page):
    with api(lambda _: (page, {})) as (url, _):
        reading = read_path(url, timezone=ZONE, target="value")
    assert_same(*reading.series, USE)
    assert reading.warnings == []


def test_a_sign_of_more_within_one_meter_is_an_error():
    meters = [{"id": "A", "data": RECORDS}, {"id": "B", "data": RECORDS[:40], "has_more": True}]
    with api(lambda _: (meters, {})) as (url, _), pytest.raises(InputError, match="gave the rest"):
        read_path(url, timezone=ZONE)


def test_a_url_may_begin_at_a_later_page():
    with api(paged("offset")) as (url, _):
        reading = read_path(f"{url}?offset=40", timezone=ZONE)
    assert_same(*reading.series, USE[40:])
    assert "97 records, but 57 were read" in reading.warnings[0]


def test_the_limit_on_size_counts_all_pages():
    padded = served("offset", lambda data, _: {"data": data, "total": 97, "note": "x" * 400_000})
    with api(padded) as (url, _), pytest.raises(InputError, match="file_mb"):
        read_path(url, limits={"file_mb": 1})


def test_paging_ends_at_a_limit_a_loop_or_a_failure():
    with api(paged("link")) as (url, _), pytest.raises(InputError, match="more than 2 pages"):
        read_path(url, limits={"pages": 2})
    stuck = api(lambda _: ({"next": "?page=2", "results": RECORDS}, {}))
    with stuck as (url, _), pytest.raises(InputError, match="names a next page"):
        read_path(url)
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
