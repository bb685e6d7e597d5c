import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning.clean import clean
from lagwise.errors import InputError
from support.synthetic import make_frame, make_series, quick_config

WEEK = 168


def at(cleaned, day, hour=12):
    return cleaned.aligned.grid.start_of(pd.Timestamp(day) + pd.Timedelta(hours=hour))


@pytest.mark.parametrize("seed", range(6))
def test_cleaning_a_series_cut_short_gives_the_same_values(seed):
    random = np.random.default_rng(seed)
    frame = make_frame(start="2021-03-01", days=100, seed=seed)
    for value in (np.nan, 0, 50_000, 987):
        for start in random.integers(300, len(frame) - 60, 4):
            frame.iloc[start : start + random.integers(1, 60), 0] = value
    config = quick_config(calendar__country="DE", clean__holidays="replace", clean__band=1.6)
    whole = clean(make_series(frame), config)
    assert whole.changes["reason"].nunique() >= 7
    for stop in random.integers(400, len(frame), 5):
        part = clean(make_series(frame.iloc[:stop]), config, until=frame.index[stop])
        end = part.aligned.grid.complete_by(frame.index[[stop]])[0]
        part, then = part.as_of(end).aligned, whole.as_of(end).aligned
        for name in ("measured", "load", "known", "trainable"):
            np.testing.assert_array_equal(getattr(part, name)[:end], getattr(then, name)[:end])


def test_every_change_is_listed_and_raw_values_are_kept():
    frame = make_frame()
    frame.iloc[500, 0], frame.iloc[800:802, 0], frame.iloc[900, 1] = 9000, np.nan, np.nan
    cleaned = clean(make_series(frame.copy()), quick_config())
    assert cleaned.series.frame.equals(frame)
    changes = cleaned.changes
    assert changes["time"].tolist() == frame.index[[500, 800, 801, 900]].tolist()
    assert changes["reason"].tolist() == ["spike", "short gap", "short gap", "short gap"]
    assert changes["column"].tolist() == ["load", "load", "load", "temperature"]
    assert changes["raw"][0] == 9000
    np.testing.assert_allclose(
        changes["cleaned"][:3], make_frame()["load"].iloc[[500, 800, 801]], 0.04
    )


def test_a_filled_value_is_never_a_training_target_and_a_long_gap_is_not_known():
    frame = make_frame()
    frame.iloc[800:830, 0] = np.nan
    aligned = clean(make_series(frame), quick_config()).aligned
    assert not aligned.trainable[800:830].any()
    assert aligned.known[799:831].tolist() == [True] * 4 + [False] * 27 + [True]


def test_holidays_and_bridging_days_are_kept_replaced_or_dropped():
    series = make_series(start="2021-04-06", days=50)

    def treated(how):
        return clean(
            series, quick_config(calendar__country="DE", clean__holidays=how, clean__bridging=how)
        )

    kept, replaced, dropped = treated("feature"), treated("replace"), treated("drop")
    ascension, friday, monday = (at(kept, f"2021-05-{day}") for day in (13, 14, 17))
    kinds = kept.aligned.days.kinds()[kept.aligned.days.of_position]
    assert kinds[[ascension, friday, monday]].tolist() == ["holiday", "bridging day", "working day"]
    assert kept.changes.empty
    earlier = kept.aligned.load[ascension - WEEK * np.arange(1, 5)]
    assert replaced.aligned.load[ascension] == pytest.approx(earlier @ [0.4, 0.3, 0.2, 0.1])
    assert replaced.aligned.measured[ascension] == kept.aligned.load[ascension]
    assert dropped.aligned.trainable[[ascension, friday, monday]].tolist() == [False, False, True]
    assert set(dropped.changes["reason"]) == {"holiday dropped", "bridging day dropped"}


def test_a_users_own_holiday_counts():
    cleaned = clean(make_series(), quick_config(calendar__holidays=["2021-02-02"]))
    assert cleaned.aligned.special[[at(cleaned, f"2021-02-0{d}") for d in (1, 2, 3)]].tolist() == [
        1,
        1,
        0,
    ]


def test_the_band_against_the_obvious_loop():
    frame = make_frame(days=70).assign(temperature=10.0)
    load = frame["load"].to_numpy()
    expected = load.copy()
    for t in range(4 * WEEK, len(load)):
        centre = np.mean([load[t - WEEK * week] for week in range(1, 5)])
        if abs(load[t] - centre) > 0.8 * np.std([load[t - 24 * d] for d in range(1, 29)], ddof=1):
            expected[t] = centre
    assert (expected != load).sum() > 50
    cleaned = clean(make_series(frame), quick_config(clean__band=0.8))
    np.testing.assert_allclose(cleaned.aligned.load[: len(load)], expected)


@pytest.mark.parametrize("columns", [["load", "temperature"], ["load"]])
def test_the_band_does_not_flatten_a_heat_wave(columns):
    frame = make_frame(days=70)
    heat = np.zeros(len(frame))
    heat[1200:1296] = np.hanning(96)
    frame += np.outer(heat, [600, 25])
    cleaned = clean(make_series(frame[columns]), quick_config(clean__band=1.6))
    np.testing.assert_array_equal(cleaned.aligned.load[1230:1266], frame["load"].iloc[1230:1266])


@pytest.mark.parametrize(
    ("code", "message"), [("XX", "ISO code"), ("AU-VIK", "Did you mean 'VIC'")]
)
def test_an_unknown_country_is_refused(code, message):
    with pytest.raises(InputError, match=message):
        clean(make_series(days=10), quick_config(calendar__country=code))
