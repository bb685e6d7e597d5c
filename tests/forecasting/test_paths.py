import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lagwise.clock.grid import Span, grid
from lagwise.errors import InputError
from lagwise.forecasting.paths import Paths, chance_above, quantiles_of

LEVELS = {"q10": 0.1, "q50": 0.5, "q90": 0.9}


def random_paths(step, zone="Europe/Berlin", **more):
    first, last = (pd.Timestamp(day, tz=zone).tz_convert("UTC") for day in ("2018-10", "2019-04"))
    times = grid(first, last, Span.parse(step), zone).tz_convert(zone)
    values = np.random.default_rng(0).normal(10, 3, (39, len(times)))
    return Paths(values, times, Span.parse(step), **more)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Sao_Paulo"])
@pytest.mark.parametrize(("period", "form"), [("day", "%F"), ("month", "%Y-%m"), ("year", "%Y")])
def test_a_summary_is_what_grouping_by_the_local_calendar_gives(zone, period, form):
    paths = random_paths("30min", zone)
    groups = pd.DataFrame(paths.values.T, paths.times).groupby(paths.times.strftime(form))
    summary = paths.summary(period, LEVELS)
    assert summary["hours"].tolist() == (groups.size() / 2).tolist()
    for kind, sample in (("peak", groups.max()), ("energy", groups.sum() / 2)):
        found = summary[[f"{kind}_{name}" for name in LEVELS]]
        np.testing.assert_allclose(found, np.sort(sample)[:, [3, 19, 35]])
    for row, (_, times) in zip(summary.itertuples(), groups.idxmax().iterrows(), strict=True):
        shares = times.value_counts(normalize=True)
        assert shares[row.peak_time] == shares.max() == pytest.approx(row.peak_time_chance)


def test_days_of_power_last_23_to_25_hours_and_days_of_energy_are_added_up():
    power, energy = random_paths("1D"), random_paths("1D", summed=True)
    assert set((power.energies("day") / power.values).round(9).ravel()) == {23, 24, 25}
    np.testing.assert_allclose(energy.energies("month")[:, 0], energy.values[:, :31].sum(axis=1))


def test_quantiles_by_interval_and_tied_peaks():
    paths = random_paths("1D")
    np.testing.assert_allclose(paths.quantiles(LEVELS)["q50"], np.median(paths.values, axis=0))
    flat = Paths(np.ones((3, 31)), paths.times[:31], paths.step)
    np.testing.assert_allclose(flat.peak_chances("month"), 1 / 31)


def test_a_chance_is_the_inverse_of_a_quantile_within_the_sample_and_beyond():
    sample = np.random.default_rng(0).standard_t(4, (99, 5))
    levels = [0.0001, 0.005, 0.01, 0.333, 0.5, 0.99, 0.999]
    for level, limits in zip(levels, quantiles_of(sample, levels).T, strict=True):
        np.testing.assert_allclose(chance_above(sample, limits), 1 - level)
        np.testing.assert_allclose(chance_above(-sample, -limits), level)


@pytest.mark.parametrize("law", [stats.t(4), stats.gumbel_r()])
def test_a_level_beyond_the_sample_is_exceeded_about_as_rarely_as_it_says(law):
    sample = law.rvs((150, 400), random_state=np.random.default_rng(0))
    assert 0.5 < law.sf(quantiles_of(sample, [0.999])).mean() / 0.001 < 2


def test_too_few_paths_for_a_tail_are_refused():
    sample = np.arange(9.0)[:, None]
    assert quantiles_of(sample, [0.1, 0.9]).tolist() == [[0, 8]]
    with pytest.raises(InputError, match=r"0\.95 is rarer than 9 paths can show"):
        quantiles_of(sample, [0.95])


def test_paths_that_agree_are_certain_and_an_unknown_limit_has_no_chance():
    chances = chance_above(np.full((30, 4), 5.0), [4, 5, 6, np.nan])
    np.testing.assert_array_equal(chances, [1, 0, 0, np.nan])
