from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning.clean import clean
from lagwise.clock.grid import Span
from lagwise.config.stages import LagsByStep
from lagwise.errors import InputError
from lagwise.features.catalog import Catalog, candidate_lags
from lagwise.features.load import lag_in_words
from lagwise.features.view import Rows, View
from support.synthetic import make_series, quick_config

HOUR = Span(60, "minute")
SERIES = make_series(start="2021-02-22", days=50)
ALIGNED = clean(SERIES, quick_config(calendar__country="DE")).aligned
LOCAL = SERIES.frame.tz_convert(SERIES.timezone).tz_localize(None)
LOAD, TEMPERATURE = LOCAL["load"], LOCAL["temperature"]


def value(name, target, cutoff):
    target, cutoff = (
        np.array([ALIGNED.grid.start_of(pd.Timestamp(f"2021-{t}"))]) for t in (target, cutoff)
    )
    rows = Rows(View(ALIGNED, ALIGNED.load, ALIGNED.covariates), target, cutoff)
    return Catalog(HOUR, ALIGNED.covariates)[name].compute(rows)[0]


@pytest.mark.parametrize(
    ("name", "target", "cutoff", "expected"),
    [
        # The clocks went forward on 28 March.
        ("lag_24", "03-28 12:00", "03-28 00:00", LOAD["2021-03-27 12:00"]),
        ("lag_168", "03-30 08:00", "03-30 00:00", LOAD["2021-03-23 08:00"]),
        ("lag_24", "03-10 09:00", "03-09 10:00", LOAD["2021-03-09 09:00"]),
        ("lag_24", "03-10 10:00", "03-09 10:00", LOAD["2021-03-08 10:00"]),
        ("lag_168", "03-19 10:00", "03-10 00:00", LOAD["2021-03-05 10:00"]),
        ("load_latest", "03-10 15:00", "03-09 10:00", LOAD["2021-03-09 09:00"]),
        ("load_day_peak", "03-10 15:00", "03-10 00:00", LOAD["2021-03-09"].max()),
        (
            "load_slot_mean",
            "03-10 15:00",
            "03-10 00:00",
            LOAD["2021-03-03":"2021-03-09"].at_time("15:00").mean(),
        ),
        (
            "load_weekday_median",
            "03-24 15:00",
            "03-24 00:00",
            LOAD["2021-02-24 15:00":"2021-03-23":168].median(),
        ),
        # The last working day before Easter Tuesday is the Thursday.
        ("load_like_day", "04-06 09:00", "04-06 00:00", LOAD["2021-04-01 09:00"]),
        (
            "temperature_day_max@yesterday",
            "03-10 03:00",
            "03-10 00:00",
            TEMPERATURE["2021-03-09"].max(),
        ),
        ("temperature_in_3_hours", "03-10 22:00", "03-10 00:00", TEMPERATURE["2021-03-10 23:00"]),
        ("holiday:Good Friday", "04-02 00:00", "04-02 00:00", 1),
        ("holiday_tomorrow", "04-01 23:00", "04-01 00:00", 1),
        ("off_yesterday", "04-07 00:00", "04-07 00:00", 0),
        ("summer_time", "03-28 00:00", "03-28 00:00", 2),
        ("tdpom", "03-11 00:00", "03-11 00:00", 2),
    ],
)
def test_an_input_against_the_value_looked_up_by_date(name, target, cutoff, expected):
    assert value(name, target, cutoff) == pytest.approx(expected)


@pytest.mark.parametrize("gap", [0, 14, 200])
def test_no_input_reads_load_from_the_cutoff_on(gap):
    catalog = Catalog(HOUR, ALIGNED.covariates)
    cutoff = 700
    target, cutoffs = cutoff + gap + np.arange(48), np.full(48, cutoff)
    spoilt = np.where(np.arange(len(ALIGNED.load)) < cutoff, ALIGNED.load, 1e9)
    placed = replace(ALIGNED, location=(52.5, 13.4))
    views = [View(placed, load, ALIGNED.covariates) for load in (ALIGNED.load, spoilt)]
    for name in [*catalog.matching(["*"], ()), "lag_1", "lag_25", "lag_168"]:
        honest, other = (catalog[name].compute(Rows(view, target, cutoffs)) for view in views)
        np.testing.assert_array_equal(honest, other, err_msg=name)


def test_an_input_the_series_lacks_is_skipped_and_a_misspelt_one_refused():
    catalog = Catalog(HOUR, [])
    assert catalog.matching(["temperature*", "off"], ()) == ["off"]
    with pytest.raises(InputError, match="Did you mean 'temperature'"):
        catalog.matching(["temprature"], ())


def test_lags_are_listed_in_time_or_steps_and_cut_to_the_history():
    lags = LagsByStep(subdaily=["1..3", "1D..3D by 1D", "1W"])
    assert candidate_lags(lags, HOUR, 1000) == ([1, 2, 3, 24, 48, 72, 168], False)
    assert candidate_lags(lags, HOUR, 50) == ([1, 2, 3, 24, 48], True)


@pytest.mark.parametrize(
    ("lag", "step", "words"),
    [
        (336, "30min", "same time last week"),
        (49, "30min", "1 day 30 minutes before"),
        (14, "1D", "same day 2 weeks ago"),
        (12, "1M", "same month last year"),
    ],
)
def test_a_lag_in_words(lag, step, words):
    assert lag_in_words(lag, Span.parse(step)) == words
