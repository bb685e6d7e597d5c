import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, lines, plain_csv, read, read_path, said, true_load

LOAD = true_load()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "Last °"), ("utf-8-sig", "Last °"), ("utf-16", "Last °"), ("utf-16-be", "Last"),
        ("cp1252", "Größe €"), ("cp1252", "Énergie électrique"), ("cp949", "전력수요"),
        ("cp949", "서울 강남"), ("shift_jis", "実績(万kW)"), ("shift_jis", "東京エリア"),
        ("cp1252", "Last bei 5 °C"), ("cp1252", "Geração"), ("cp1251", "Потребление"),
        ("gb18030", "负荷"),
    ],
)  # fmt: skip
def test_encodings(tmp_path, encoding, name):
    (series,) = read(tmp_path, plain_csv(LOAD, f"time,{name}").encode(encoding)).series
    assert series.name == name
    assert_same(series, LOAD)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace(",", "|"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: "date " + text.replace(",", "    "),
        lambda text: text.rstrip(),
        lambda text: text + "\x1a",
        lambda text: text.partition("\n")[2],
        lambda text: "Load report\nFrom,2023-01-10\nTo,2023-01-14\n\n" + text,
        lambda text: "# exported 2023-02-01 10:00, by someone, somewhere\n" + text,
        lambda text: text.replace("\n", "\n,MW\n", 1),
        lambda text: text.replace("\n", "\nyyyy-mm-dd,[MW]\n", 1),
        lambda text: text.replace("time,load", '"time","load\n(MW)"'),
        lambda text: text + "\nTotal,600000\nSource: the operator, 2023, all rights reserved\n",
        lambda text: text.replace("2023-01-12 00:00", "time,load\n2023-01-12 00:00"),
        lambda text: text.replace("2023-01-12", "12.01.2023").replace("2023-01-13", "01/13/2023"),
    ],
)
def test_what_surrounds_the_table_changes_nothing(tmp_path, change):
    assert_same(*read(tmp_path, change(plain_csv(LOAD))).series, LOAD)


def test_only_the_first_of_several_tables_is_read(tmp_path):
    hourly = lines(
        "DATE,TIME,当日実績(万kW),予測値(万kW)",
        (f"{t:%Y/%-m/%-d,%-H:%M},{v},1" for t, v in LOAD.items()),
    )
    before = (
        "2023/1/14 23:55 UPDATE\nピーク時供給力(万kW),時間帯,更新日\n4500,17:00～18:00,1/14\n\n"
    )
    after = "\nDATE,TIME,5分間隔値(万kW)\n2023/1/10,0:00,1\n2023/1/10,0:05,2\n"
    reading = read(tmp_path, (before + hourly + after).encode("cp932"))
    assert_same(*reading.series, LOAD)
    assert "another table" in said(reading)


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: f"{v:,}",
        lambda v: f"{v}".replace(".", ","),
        lambda v: f"{v:_}".replace(".", ",").replace("_", "."),
        lambda v: f"{v:_}".replace(".", ",").replace("_", "\u202f"),
        lambda v: f"{v:_}".replace("_", "'"),
        lambda v: f"{v:.6E}",
        lambda v: f"{v} MW",
        lambda v: f"{v:+}".replace("-", "−"),
        lambda v: f"({-v})" if v < 0 else v,
    ],
)
def test_numbers(tmp_path, spell):
    load = LOAD.mask(LOAD < 3800, -LOAD)
    text = lines("time;load", (f"{t:%F %T};{spell(v)}" for t, v in load.items()))
    assert_same(*read(tmp_path, text).series, load)


def test_three_digits_after_a_mark_are_settled_by_evidence_or_refused(tmp_path):
    def german(load, more=""):
        rows = (f"{t:%d.%m.%Y %H:%M};{v:_.0f}{more}".replace("_", ".") for t, v in load.items())
        return lines("Zeit;Last" + ";Preis" * bool(more), rows)

    load = LOAD.round()
    with pytest.raises(InputError, match=r"row 2: 4.405 could be 4405 or 4.405.*data.decimal="):
        read(tmp_path, german(load))
    assert_same(*read(tmp_path, german(load), decimal="comma").series, load)
    assert_same(*read(tmp_path, german(load, ";31,5")).series, load)
    assert_same(*read(tmp_path, german(load - 3200)).series, load - 3200)


def test_missing_markers(tmp_path):
    markers = ["N/A", "-", "ND", "MISSING", "", "n/e", "#DIV/0!", "null", "-999", "broken", "4x5"]
    cells = LOAD.astype(object)
    cells.iloc[5 : 5 + len(markers)] = markers
    reading = read(tmp_path, plain_csv(cells), missing=[-999])
    assert_same(*reading.series, LOAD.mask(cells.isin(markers)))
    assert "'broken'" in said(reading)
    assert "row 17: '4x5'" in said(reading)


def test_a_changed_decimal_mark_is_refused_not_misread(tmp_path):
    text = plain_csv(LOAD).replace(",", ";").replace(".", ",")
    with pytest.raises(InputError, match=r"row 2: '4405,0'.*not a number"):
        read(tmp_path, text, decimal="point")


def test_cells_in_several_units_are_refused_as_such(tmp_path):
    cells = LOAD.map(lambda v: f"{v:.0f} W" if v < LOAD.median() else f"{v / 1000:.4f} kW")
    with pytest.raises(InputError, match="the cells differ in unit"):
        read(tmp_path, plain_csv(cells))


def test_lines_that_a_spreadsheet_saved_as_one_cell_each(tmp_path):
    rows = (f'"{t:%F %R},""{v:,.2f}"""' for t, v in LOAD.items())
    assert_same(*read(tmp_path, lines('"time,""load, kW"""', rows)).series, LOAD)


@pytest.mark.parametrize("first", ["{:02}:00", "{}", "M{}"])
def test_a_column_for_each_date_is_refused_as_such(tmp_path, first):
    header = "," + ",".join(f"{day:02}/03/2023" for day in range(1, 11)) + ",Total"
    rows = (first.format(row) + ",1.5" * 11 for row in range(24))
    with pytest.raises(InputError, match="a column for each date"):
        read(tmp_path, lines(header, rows))


def test_an_unquoted_decimal_comma_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2 has more cells"):
        read(tmp_path, plain_csv(LOAD).replace(".", ","))


def test_day_or_month_first(tmp_path):
    load = true_load("2023-02-01", 9)
    text = lines("time,load", (f"{t:%d/%m/%Y %H:%M},{v}" for t, v in load.items()))
    with pytest.raises(InputError, match=r"row 2: 01/02/2023 .*--set data.date_order=dmy"):
        read(tmp_path, text)
    assert_same(*read(tmp_path, text, date_order="dmy").series, load)
    with pytest.raises(InputError, match=r"13/02/2023 has the day first, but 02/14/2023"):
        read(tmp_path, text + "13/02/2023 00:00,1\n02/14/2023 00:00,1\n")


def test_a_file_with_the_year_first_does_not_settle_one_with_the_year_last(tmp_path):
    rows = (f"{t:%y/%m/%d %H:%M},{v}" for t, v in true_load("1998-01-20").items())
    (tmp_path / "1998.csv").write_text(lines("time,load", rows))
    (tmp_path / "2023.csv").write_text("time,load\n01/02/2023 00:00,5\n01/02/2023 01:00,6\n")
    with pytest.raises(InputError, match=r"2023.csv, row 2: .*data.date_order=dmy"):
        read_path(tmp_path)


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    days = pd.date_range("2023-01-01", "2023-12-31")
    rows = (f"{t:%Y-%d-%m},1" if t.day <= 12 else f"{t:%d/%m/%Y},1" for t in days)
    with pytest.raises(InputError, match="swapped day and month"):
        read(tmp_path, lines("date,load", rows))


@pytest.mark.parametrize("stamp", ["2023-02-30 10:00", "2023-01-12 27:00", "2023-01-12 1o:00"])
def test_a_garbled_stamp_names_its_row(tmp_path, stamp):
    with pytest.raises(InputError, match=f"demand.csv, row 60: '{stamp}' is not a time"):
        read(tmp_path, plain_csv(LOAD).replace("2023-01-12 10:00", stamp))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"), (b"time,load\n", "no rows"), (b"a,b\nx,y\nz,w\n", "no rows"),
        (b"<!DOCTYPE html>\n<html>", "web page"), (b'{"load": [1]}', "JSON"),
        (bytes(range(256)) * 9, "binary"), (b"a,b\n1.555,2\n3.555,4\n", "found no dates"),
        (b"time,load\n2023-01-01 00:00,5\n", "one time alone"),
        (b"time,load\n2023-01-01 00:00,\n2023-01-01 01:00,\n", "no column of numbers"),
        (plain_csv(LOAD).replace("12 10:00,", '12 10:00,"').encode(), "row 60: a quote"),
    ],
)  # fmt: skip
def test_what_is_no_load_file_gets_a_message(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"demand.csv.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "row",
    [
        "{t:%F %T},{v:.1f}",
        "{t:%F %T},{v:.0f}",
        '"{t:%F %T}","{v}"',
        "{v},{t:%F %T}",
        "{t:%F %T},{v},x",
    ],
)
def test_a_file_cut_at_any_byte_gives_no_wrong_value(tmp_path, row):
    load = LOAD[:30].round() + (0 if ".0f" in row else 0.5)
    header = "load,time" if row.startswith("{v") else "time,load" + ",note" * row.endswith("x")
    text = lines(header, (row.format(t=t, v=v) for t, v in load.items()))
    for cut in range(1, len(text.splitlines()[-1]) + 1):
        found = read(tmp_path, text[:-cut]).series[0].frame["load"]
        assert len(found) >= 29 + (cut == 1)
        np.testing.assert_array_equal(found, load[: len(found)])


def test_a_stray_byte_in_what_was_utf8_is_refused(tmp_path):
    content = plain_csv(LOAD, "time,Süd").encode() + "Quelle: Süd\n".encode("cp1252")
    with pytest.raises(InputError, match="is not utf-8 text"):
        read(tmp_path, content, encoding="utf-8")


def test_invisible_differences_do_not_split_a_series(tmp_path):
    names = ["Süd".encode(), "Su\u0308d".encode(), "Süd\x00".encode(), "Süd ".encode()] * 30
    rows = plain_csv(LOAD).encode().splitlines()
    content = b"".join(
        n + b"," + row + b"\n" for n, row in zip([b"area", *names], rows, strict=True)
    )
    (series,) = read(tmp_path, content, series_column="area").series
    assert series.name == "Süd"
    assert_same(series, LOAD)


@pytest.mark.parametrize(
    ("title", "flag"),
    [("All times are UTC+1", "--file-timezone UTC+01:00"), ("Hour ending", "--stamp end")],
)
def test_what_the_title_says_of_the_stamps_is_passed_on(tmp_path, title, flag):
    assert flag in read(tmp_path, f"{title}\n{plain_csv(LOAD)}", timezone="Asia/Seoul").warnings[0]


@pytest.mark.parametrize("hour", ["00", "04"])
def test_a_faulty_early_row_is_not_taken_for_the_header(tmp_path, hour):
    with pytest.raises(InputError, match=f"row {int(hour) + 2}: '2023-O1-10"):
        read(tmp_path, plain_csv(LOAD).replace(f"01-10 {hour}:", f"O1-10 {hour}:"))
    load = LOAD.mask(LOAD.index == LOAD.index[int(hour) + 1])
    text = lines("load,time", (f"{v},{t:%F %T}".replace("nan", "") for t, v in load.items()))
    assert_same(*read(tmp_path, text).series, load)
