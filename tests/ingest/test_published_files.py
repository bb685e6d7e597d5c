"""Operators' own files, against counts and sums worked out without Lagwise."""

import pandas as pd
import pytest

from support.load_files import read_path

FILES = [
    (
        "layouts/DemandData_2017.csv",
        "Europe/London",
        {"target": "ND"},
        17_520,
        531_844_802,
        "2017-01-01T00:00Z",
    ),
    (
        "layouts/PRICE_AND_DEMAND_202304_NSW1.csv",
        "Australia/Sydney",
        {"file_timezone": "UTC+10"},
        8_640,
        59_862_204.85,
        "2023-04-01T00:00+10:00",
    ),
    (
        "layouts/Native_Load_2019.xlsx",
        "America/Chicago",
        {"target": "ERCOT"},
        8_760,
        383_845_049.079,
        "2019-01-01T00:00-06:00",
    ),
    (
        "benchmark/entsoe_FI_2019.csv",
        "Europe/Helsinki",
        {},
        8_760,
        83_439_920,
        "2019-01-01T00:00+01:00",
    ),
    ("layouts/entsoe_DE_2017.csv", "Europe/Berlin", {}, 35_035, 2_244_252_407, "2017-01-01T00:00Z"),
    ("layouts/entsoe_MK_2018.csv", "Europe/Skopje", {}, 8_520, 7_864_073, "2018-01-01T00:00+01:00"),
    (
        "layouts/eia930_PJM.csv",
        "America/New_York",
        {"file_timezone": "UTC"},
        43_791,
        3_978_038_400,
        "2015-07-01T05:00Z",
    ),
    (
        "layouts/smard_2024_hourly.csv",
        "Europe/Berlin",
        {},
        4_559,
        243_163_526.5,
        "2024-01-01T00:00+01:00",
    ),
    (
        "layouts/eCO2mix_RTE_En-cours-TR.xls",
        "Europe/Paris",
        {},
        2_344,
        105_641_396,
        "2016-06-01T00:00+02:00",
    ),
    (
        "benchmark/kpx_hourly_demand_20200731.csv",
        "Asia/Seoul",
        {},
        66_456,
        4_054_477_769,
        "2013-01-01T00:00+09:00",
    ),
    (
        "papers/MER_T02_01.csv",
        "UTC",
        {"target": "TXEIBUS"},
        586,
        1_580_061.371,
        "1973-01-01T00:00Z",
    ),
    (
        "layouts/Table_2.1_*.xlsx",
        "UTC",
        {"target": "Electric Power"},
        586,
        1_580_061.371,
        "1973-01-01T00:00Z",
    ),
    (
        "fleet/Load_history.csv.zip",
        "UTC",
        {"series": "1"},
        38_070,
        709_629_381,
        "2004-01-01T00:00Z",
    ),
]


@pytest.mark.parametrize(("name", "zone", "settings", "count", "total", "first"), FILES)
def test_published_file(real_data, name, zone, settings, count, total, first):
    (series,) = read_path(real_data / name, timezone=zone, **settings).series
    load = series.frame["load"]
    assert (load.count(), load.index[0]) == (count, pd.Timestamp(first))
    assert load.sum() == pytest.approx(total, abs=1e-3)
