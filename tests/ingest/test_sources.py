import bz2
import datetime as dt
import gzip
import io
import logging
import lzma
import os
import sqlite3
import threading
import time
import zipfile
from contextlib import closing
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import Mock

import openpyxl
import pandas as pd
import pytest
import xlwt

from lagwise.config.data import DataConfig
from lagwise.config.proxies import http_client
from lagwise.errors import InputError, LagwiseError
from lagwise.ingest import read_series
from support.load_files import assert_same, lines, plain_csv, read, read_path, said, true_load
from support.meter_files import espi_readings, green_button
from support.postgres import postgres_server
from support.stalling import ENDLESS_HEADER, stalling

LOAD = true_load()
CSV = plain_csv(LOAD).encode()
WALL = LOAD.tz_localize(None)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def xlsx(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def xls():
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet, style = book.add_sheet("Load"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for number, (stamp, value) in enumerate([("time", "load"), *WALL.items()]):
        sheet.write(number, 0, stamp, style)
        sheet.write(number, 1, value)
    book.save(content)
    return content.getvalue()


FORMATS = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zip": lambda: zipped(
        {"__MACOSX/._a.csv": b"\0", "a.csv.gz": gzip.compress(CSV), "readme.txt": "Hello"}
    ),
    "parquet": lambda: LOAD.to_frame("load").to_parquet(),
    "xls": xls,
    "xlsx": lambda: xlsx(
        Notes=[["Read me"]], Data=[["Title"], [], ["time", "load"], [None, "MW"], *WALL.items()]
    ),
    "xlsx, a sheet a half": lambda: xlsx(
        a=[["time", "load"], *WALL[:60].items()], b=[["Time", "Load"], *WALL[60:].items()]
    ),
    "xlsx, 24:00": lambda: xlsx(
        a=[
            ["Date", "Time", "Load"],
            *([t.date(), dt.timedelta(hours=t.hour + 1), v] for t, v in WALL.items()),
        ]
    ),
    "xlsx, a row a day": lambda: xlsx(
        a=[
            ["Date", *(dt.time(h) for h in range(24))],
            *([d, *v] for d, v in WALL.groupby(WALL.index.date)),
        ]
    ),
    "xlsx, some numbers as text": lambda: xlsx(
        a=[
            ["time", "load"],
            *([t, v if t.hour else str(v).replace(".", ",")] for t, v in WALL.items()),
        ]
    ),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_the_content_decides_the_format_and_half_of_it_is_refused(tmp_path, kind):
    content = FORMATS[kind]()
    assert_same(*read(tmp_path, content, "load.xls").series, LOAD)
    with pytest.raises(InputError, match=r"load.xls.*still being written"):
        read(tmp_path, content[: len(content) // 2], "load.xls")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("lagwise.outages.FIRST_PAUSE_SECONDS", 0)


def test_files_in_any_order_overlapping_and_spelt_differently(tmp_path):
    load = true_load("2023-01-01", 40)
    parts = {
        "c.csv": (
            "time,load",
            "%d/%m/%Y %H:%M",
            load[:400].mask(load.index[:400] == load.index[390], 1),
        ),
        "a.csv": ("TIME , Load", "%Y-%m-%dT%H:%M", load[380:800]),
        "b.csv": ("time,load", "%d/%m/%Y %H:%M", load[780:]),
    }
    for name, (header, spell, part) in parts.items():
        (tmp_path / name).write_text(lines(header, (f"{t:{spell}},{v}" for t, v in part.items())))
    for sources in (
        [tmp_path / "*.csv"],
        [tmp_path],
        [tmp_path / name for name in ["b.csv", "a.csv", "c.csv", "a.csv"]],
    ):
        reading = read_series(DataConfig(sources=list(map(str, sources))))
        assert_same(*reading.series, load)
    assert "differ at 1 of 40" in said(reading)


def test_files_of_different_series_are_not_blended(tmp_path):
    (tmp_path / "a.csv").write_text(plain_csv(LOAD))
    (tmp_path / "b.csv").write_text(plain_csv(LOAD * 2))
    with pytest.raises(InputError, match="different series"):
        read_path(tmp_path)
    (tmp_path / "b.csv").write_text(plain_csv(true_load("2023-01-15"), "time,load B"))
    with pytest.raises(InputError, match=r"b.csv has no column 'load'"):
        read_path(tmp_path)


def test_a_revised_copy_is_no_second_series(tmp_path):
    coarse = LOAD.round(-2)
    (tmp_path / "a.csv").write_text(plain_csv(coarse[:-1], "time,value").replace("\n", ",x\n"))
    (tmp_path / "b.csv").write_text(plain_csv(coarse + 100, "time,value").replace("\n", ",x\n"))
    assert_same(*read_path(tmp_path).series, coarse + 100)


def test_a_file_a_region(tmp_path):
    for number, region in enumerate(["NSW1", "VIC1"]):
        rows = (f"{region},{t:%F %T},{v + number}" for t, v in LOAD.items())
        (tmp_path / f"{region}.csv").write_text(lines("REGION,TIME,DEMAND", rows))
    assert_same({s.name: s for s in read_path(tmp_path).series}["VIC1"], LOAD + 1)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "demand.csv").write_bytes(CSV)
    with pytest.raises(InputError, match=r"no such file. Did you mean 'demand.csv'"):
        read_path(tmp_path / "demnd.csv")


def test_a_file_that_grows_while_it_is_read_is_refused(tmp_path, monkeypatch):
    read_bytes = Path.read_bytes

    def read_and_grow(path):
        content = read_bytes(path)
        path.write_bytes(content + b"\n")
        return content

    monkeypatch.setattr(Path, "read_bytes", read_and_grow)
    monkeypatch.setattr("lagwise.ingest.sources.files._SETTLE_SECONDS", 0.05)
    with pytest.raises(InputError, match="still being written"):
        read(tmp_path, CSV)


@pytest.mark.parametrize(
    ("key", "limit", "build"),
    [
        ("file_mb", 1, lambda: CSV * 500),
        ("unpacked_mb", 1, lambda: gzip.compress(CSV * 500)),
        ("unpacked_mb", 1, lambda: zipped({f"{n}.gz": gzip.compress(CSV * 200) for n in range(3)})),
        ("unpacked_mb", 1, lambda: pd.DataFrame({"load": [0.0] * 200_000}).to_parquet()),
        ("unpacked_mb", 50, lambda: xlsx(a=[["time"], *[[]] * 5000, {"ZZ": 1}])),
        ("columns", 2000, lambda: xlsx(a=[["time"], {"XFD": 1}])),
        ("columns", 5, lambda: CSV.replace(b"\n", b",1,2,3,4\n")),
        ("grid", 100, lambda: CSV),
    ],
)
def test_limits(tmp_path, key, limit, build):
    with pytest.raises(InputError, match=f"--set data.limits.{key}="):
        read(tmp_path, build(), limits={key: limit})


@pytest.fixture
def server():
    """Serves the load on loopback, after the faults listed in `server.faults`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.seen.append((self.path, self.headers.get("Authorization")))
            fault = httpd.faults.pop(0) if httpd.faults else None
            if fault == "slow":
                time.sleep(0.3)
                return
            plain = fault if isinstance(fault, int) else 200, {}, CSV
            status, headers, body = fault if isinstance(fault, tuple) else plain
            self.send_response(status)
            for header in {"Content-Length": str(len(body)), **headers}.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body[:500] if fault == "cut" else body)

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.faults, httpd.seen, httpd.place = [], [], f"127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def test_a_download_is_retried_and_its_secret_stays_out_of_sight(server, monkeypatch, caplog):
    monkeypatch.setenv("KEY", "s3cret")
    caplog.set_level(logging.DEBUG)
    server.faults += [503, "cut"]
    reading = read_path(f"http://{server.place}/load?key=${{KEY}}", token="${KEY}")
    assert_same(*reading.series, LOAD)
    assert server.seen == [("/load?key=s3cret", "Bearer s3cret")] * 3
    assert "s3cret" not in caplog.text + reading.config.model_dump_json() + repr(reading)


@pytest.mark.parametrize(
    ("faults", "kind", "cause"),
    [
        ([404], InputError, "404"),
        ([500] * 2, LagwiseError, "500"),
        ([202] * 2, LagwiseError, "202"),
        ([(206, {"Content-Range": "bytes 0-999/5000"}, CSV[:1000])] * 2, LagwiseError, "206"),
        ([(429, {"Retry-After": "3600"}, b"")], LagwiseError, "wait 3,600 s. Tries made: 1"),
        (["slow"] * 2, LagwiseError, "timeout"),
    ],
)
def test_a_failed_download_says_why_without_the_password(server, faults, kind, cause):
    server.faults += faults
    timeout = 0.1 if "slow" in faults else 30
    with pytest.raises(kind, match=cause) as error:
        read_path(f"http://me:s3cret@{server.place}/?t=s3cret", retries=1, timeout=timeout)
    assert "s3cret" not in str(error.value)
    assert error.value.__cause__ is None


def test_a_server_is_given_the_time_that_it_asks_for(server, monkeypatch):
    pauses = []
    monkeypatch.setattr("lagwise.outages.time", Mock(wraps=time, sleep=pauses.append))
    soon = formatdate(time.time() + 100, usegmt=True)
    asked = ((202, "7"), (503, soon), (429, "whenever"))
    server.faults += [(status, {"Retry-After": when}, b"pending") for status, when in asked]
    server.faults += [(206, {"Content-Range": f"bytes 0-{len(CSV) - 1}/{len(CSV)}"}, CSV)]
    assert_same(*read_path(f"http://{server.place}/").series, LOAD)
    assert pauses == [7, pytest.approx(90, abs=10), 0]


def test_the_pages_of_a_csv_file_are_followed_on_its_own_server(server):
    def page(rows, link):
        return 200, {"Link": f'<{link}>; rel="next"'}, plain_csv(rows).encode()

    server.faults += [page(LOAD[:50], "?page=2"), page(LOAD[50:], "?page=3"), (200, {}, b"")]
    assert_same(*read_path(f"http://{server.place}/load?key=k").series, LOAD)
    assert server.seen[1][0] == "/load?page=2&key=k"
    with stalling() as other:
        server.faults += [page(LOAD[:50], f"http://{other.place}/")]
        with pytest.raises(InputError, match="another server"):
            read_path(f"http://{server.place}/load")


def test_a_csv_reply_that_is_not_whole_is_refused(server):
    server.faults += [(200, {"Link": '<?page=2>; rel="next"'}, CSV)] * 2
    with pytest.raises(InputError, match="link in a circle"):
        read_path(f"http://{server.place}/load")
    server.faults += [(200, {"Content-Type": "text/csv", "X-Total-Count": "5000"}, CSV)]
    with pytest.raises(InputError, match="there are 5,000 records"):
        read_path(f"http://{server.place}/load")


def test_the_limit_on_size_counts_all_pages(server):
    long = CSV + b"\n" * 400_000
    server.faults += [(200, {"Link": f'<?page={n}>; rel="next"'}, long) for n in range(9)]
    with pytest.raises(InputError, match="file_mb"):
        read_path(f"http://{server.place}/load", limits={"file_mb": 1})
    assert len(server.seen) == 3


def test_the_pages_of_an_atom_feed_are_followed(server):
    first = green_button('<link rel="next" href="?a=1&amp;at=50"/>', espi_readings(LOAD[:50]))
    second = green_button("<entry>" + espi_readings(LOAD[50:]).split("<entry>")[-1])
    server.faults += [(200, {}, page.encode()) for page in (first, second)]
    assert_same(*read_path(f"http://{server.place}/feed", timezone="UTC").series, LOAD * 1000)
    assert server.seen[1][0] == "/feed?a=1&at=50"


def test_a_download_that_drips_is_given_up_on():
    with stalling(ENDLESS_HEADER) as slow, pytest.raises(LagwiseError, match="within 1 s"):
        read_path(f"http://{slow.place}/", timeout=0.1, retries=10)


@pytest.mark.parametrize("scheme", ["http", "socks5", "socks4"])
def test_no_proxy_is_asked_for_loopback(server, monkeypatch, scheme):
    with stalling() as proxy:
        for name in ("ALL_PROXY", "http_proxy", "HTTPS_PROXY"):
            monkeypatch.setenv(name, f"{scheme}://{proxy.place}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert_same(*read_path(f"http://{server.place}/", timeout=5, retries=0).series, LOAD)
    assert not proxy.calls


@pytest.fixture
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def test_a_download_goes_through_the_proxy(server, no_proxies, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://{server.place}")
    assert_same(*read_path("http://meters.invalid/load.csv", retries=0).series, LOAD)


def test_a_proxy_that_cannot_be_used_is_named_and_not_gone_round(no_proxies, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks4://me:s3cret@proxy.invalid")
    with pytest.raises(InputError, match="ALL_PROXY cannot be used") as error:
        http_client("http://meters.invalid/")
    assert "s3cret" not in str(error.value)


def test_an_unset_variable_is_named():
    with pytest.raises(InputError, match="LAGWISE_TEST_UNSET"):
        read_path("${LAGWISE_TEST_UNSET}/load.csv")


def test_sql(tmp_path):
    with closing(sqlite3.connect(tmp_path / "meters.db")) as connection:
        WALL.rename_axis("time").to_frame("load").to_sql("readings", connection)

    def run(query, name="meters.db"):
        return read_series(
            DataConfig(sql={"url": f"sqlite:///{name}", "query": query}).anchored(tmp_path)
        )

    with pytest.raises(InputError, match="readonly"):
        run("DROP TABLE readings")
    assert_same(*run("SELECT * FROM readings WHERE time LIKE '%:00'").series, LOAD)
    with pytest.raises(InputError, match="no such table"):
        run("SELECT * FROM absent")
    with pytest.raises(InputError, match="no rows"):
        run("SELECT * FROM readings WHERE load < 0")
    with pytest.raises(InputError, match="no such database"):
        run("SELECT 1", "other.db")


@pytest.mark.system
def test_postgresql_with_its_password_in_the_environment(monkeypatch):
    with postgres_server() as server:
        url = server.url("meters").replace(server.password, "${PASSWORD}").replace("+psycopg2", "")
        rows = ", ".join(f"('{time.isoformat()}', {value})" for time, value in LOAD.items())
        server.execute("CREATE TABLE readings (time timestamptz, load numeric)", "meters")
        server.execute(f"INSERT INTO readings VALUES {rows}", "meters")
        query = "SELECT * FROM readings WHERE load::text LIKE '%'"
        config = DataConfig(sql={"url": url, "query": query})
        monkeypatch.setenv("PASSWORD", server.password)
        assert_same(*read_series(config).series, LOAD)
        monkeypatch.setenv("PASSWORD", "s3cret@/")
        with pytest.raises(InputError, match="authentication failed") as error:
            read_series(config)
    assert "s3cret" not in str(error.value)
