"""Green Button XML, by the codes of the ESPI schema."""

import re

import numpy as np
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, read, read_path, reread
from support.meter_files import espi_point, espi_readings, green_button, home_use, solar_export

ZONE = "America/Los_Angeles"
USE = home_use("2023-11-03", 4, "1h", ZONE)
OUT = solar_export(USE)
PLAIN = green_button(espi_point(), espi_readings(USE))


def read_feed(folder, *entries, **settings):
    return read(folder, green_button(*entries), timezone=ZONE, **settings)


@pytest.mark.parametrize("power", [0, -3])
def test_values_are_watt_hours_times_a_power_of_ten(tmp_path, power):
    reading = read_feed(tmp_path, espi_point(), espi_readings(USE, powerOfTenMultiplier=power))
    assert (reading.series[0].name, reading.warnings) == ("Home", [])
    assert_same(*reading.series, USE * 1000)
    assert_same(*reread(reading, resample="1D").series, USE.resample("1D").sum() * 1000)


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        ("espi:", ""),
        ("espi:", "ns1:"),
        ("><", ">\n  <"),
        ("<espi:timePeriod>", "<espi:cost>974</espi:cost><espi:timePeriod>"),
        ("<espi:IntervalReading>", '<espi:IntervalReading xmlns:x="y">'),
        ("(<espi:duration>.*?)(<espi:start>.*?</espi:start>)", r"\2\1"),
        (r"(00</espi:start>.*?<espi:value>)(\d*7)<", r"\1<![CDATA[\2]]><"),
        ("(<espi:IntervalReading>.*?<espi:value>)(.*?Reading>)", r"\1\2<!-- \g<1>9\2 -->"),
        ("<link .*?/>", ""),
    ],
)
def test_however_the_xml_is_spelt(tmp_path, pattern, replacement):
    text, count = re.subn(pattern, replacement, PLAIN)
    assert count
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE * 1000)


def test_flows_stay_apart_and_gas_and_daily_sums_stay_out(tmp_path):
    entries = [
        espi_point(2, "Gas", kind=1),
        espi_point(),
        espi_readings(USE, point=2, uom=169, commodity=7),
        espi_readings(OUT, 2, flowDirection=19),
        espi_readings(USE),
        espi_readings(USE.resample("1D").sum(), 3),
        espi_readings(USE - OUT, 4, flowDirection=4),
    ]
    assert_same(*read_feed(tmp_path, *entries).series, USE * 1000)
    (net,) = read_feed(tmp_path, *entries, flow="net").series
    assert_same(net, (USE * 1000).round() - (OUT * 1000).round())
    with pytest.raises(InputError, match="gas, water or other readings and no electricity"):
        read_feed(tmp_path, entries[0], entries[2])


def test_each_usage_point_is_a_series(tmp_path):
    entries = espi_point(), espi_point(2), espi_readings(OUT, point=2), espi_readings(USE)
    found = {series.name: series for series in read_feed(tmp_path, *entries).series}
    assert_same(found["Home 1"], USE * 1000)
    assert_same(found["Home 2"], OUT * 1000)


def test_questionable_and_projected_values_are_missing(tmp_path):
    quality = dict(zip(USE.index[10:15], (8, 10, 12, 17, 19), strict=True))
    (series,) = read_feed(tmp_path, espi_point(), espi_readings(USE, quality=quality)).series
    assert_same(series, 1000 * USE.mask(np.isin(np.arange(len(USE)), [11, 12])))


def test_a_register_is_differenced_unless_its_values_belie_it(tmp_path):
    counter = espi_readings(USE.cumsum() + 500, accumulationBehaviour=3)
    assert_same(*read_feed(tmp_path, espi_point(), counter).series, 1000 * USE[1:])
    mislabelled = espi_readings(USE, accumulationBehaviour=1)
    assert_same(*read_feed(tmp_path, espi_point(), mislabelled).series, 1000 * USE)


def test_readings_without_a_reading_type_are_not_taken_for_watt_hours(tmp_path):
    *_, block = espi_readings(USE * 1000, powerOfTenMultiplier=3).split("<entry>")
    with pytest.raises(InputError, match=r"without a ReadingType.*--target value"):
        read_feed(tmp_path, f"<entry>{block}")
    assert_same(*read_feed(tmp_path, f"<entry>{block}", target="value").series, USE * 1000)


def test_a_reading_type_is_found_in_another_file(tmp_path):
    def save(**files):
        for name, entries in files.items():
            text = green_button(*(f"<entry>{entry}" for entry in entries))
            (tmp_path / f"{name}.xml").write_text(text)

    _, owner, kind, block = espi_readings(USE * 1000, powerOfTenMultiplier=3).split("<entry>")
    other = espi_readings(USE, 2).split("<entry>")[2]
    save(blocks=[block], types=[kind])
    reading = read_path(tmp_path, timezone=ZONE)
    assert_same(*reading.series, USE * 1e6)
    assert reading.warnings == []
    save(types=[other, kind])
    with pytest.raises(InputError, match="without a ReadingType"):
        read_path(tmp_path, timezone=ZONE)
    save(owners=[owner])
    assert_same(*read_path(tmp_path, timezone=ZONE).series, USE * 1e6)


@pytest.mark.parametrize("entity", ['"1"', 'SYSTEM "secret.txt"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_never_expanded(tmp_path, entity, encoding):
    text = PLAIN.replace("<feed", f"<!DOCTYPE feed [<!ENTITY a {entity}>]><feed")
    with pytest.raises(InputError, match="never expanded"):
        read(tmp_path, text.replace("Home", "&a;").encode(encoding))


def test_nesting_has_a_limit(tmp_path):
    with pytest.raises(InputError, match="nested more than 32"):
        read(tmp_path, PLAIN.replace("Home", "<a>" * 100_000))
    with pytest.raises(InputError, match="nested more than 6"):
        read(tmp_path, PLAIN, limits={"depth": 6})
    assert_same(*read(tmp_path, PLAIN, timezone=ZONE, limits={"depth": 7}).series, USE * 1000)


def test_a_fault_is_named_with_its_row(tmp_path):
    rows = PLAIN.split("\n")
    with pytest.raises(InputError, match="row 50: the XML is damaged or cut short"):
        read(tmp_path, "\n".join(rows[:50])[:-9])
    rows[39] = rows[39].replace("<espi:value>", "<espi:value>x")
    with pytest.raises(InputError, match=r"row 40: .* must be numbers"):
        read(tmp_path, "\n".join(rows))
