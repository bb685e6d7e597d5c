"""The bid goes through the record, adjustments and totals to the file and the table."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from support.site import GRID, TRAINED, configure, configure_farms, trained

pytestmark = pytest.mark.usefixtures("workspace")
COSTS = {"forecast__costs": {"short": 9, "long": 1}}


def test_the_bid_moves_with_totals_and_adjustments_and_widens_the_table():
    trained(fleet=True)
    assert "bid" not in api.forecast(**GRID)
    configure_farms(**COSTS)
    first = api.forecast(**GRID)
    api.adjust(TRAINED, scale=1.2, reason="Harvest", series="farm_north", **GRID)
    with closing(sqlite3.connect("sent.db")) as database:
        table = pd.read_sql("SELECT * FROM forecasts ORDER BY series, time", database)
    for rows in (first, pd.read_csv("latest.csv"), table):
        assert len(rows) == 12
        np.testing.assert_allclose(rows["bid"], rows["q90"])
    np.testing.assert_allclose(table["bid"][:4], 1.2 * first["bid"][:4])


def test_a_backfill_has_the_bid():
    trained()
    configure(**COSTS)
    rows = api.backfill("2021-02-18", "2021-02-20", **GRID)
    np.testing.assert_array_equal(rows["bid"], rows["q90"])
