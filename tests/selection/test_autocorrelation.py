import numpy as np
import pytest

from lagwise.features.lagmatrix import LagMatrix
from lagwise.selection.filters import ACFPeaks, PACFFilter
from support.planted import chosen, planted


def test_peaks_are_the_same_slot_on_earlier_days_up_to_the_last_candidate():
    times = np.arange(1000)
    values = np.sin(2 * np.pi * times / 24) + np.random.default_rng(0).normal(0, 0.05, 1000)
    selector = ACFPeaks().fit(LagMatrix(values, times[72:], np.arange(1, 73)), values[72:])
    assert set(chosen(selector)) == {"lag_24", "lag_48", "lag_72"}


def test_without_a_peak_the_highest_lags_are_kept():
    selector = ACFPeaks(count=2).fit(*planted({1: 0.9}, lags=5))
    assert chosen(selector) == ["lag_1", "lag_2"]
    assert "no peak" in selector.notes_[0]


def test_pacf_is_the_correlation_of_residuals_in_any_column_order():
    matrix, y = planted({1: 0.6, 3: -0.3}, lags=5)
    inputs = np.asarray(matrix)
    scores = PACFFilter().fit(matrix.take([4, 3, 2, 1, 0]), y).scores_[::-1]
    for column in range(5):
        shorter = np.column_stack([np.ones(len(y)), inputs[:, :column]])
        pair = np.column_stack([inputs[:, column], y])
        residuals = pair - shorter @ np.linalg.lstsq(shorter, pair)[0]
        assert scores[column] == pytest.approx(np.corrcoef(residuals.T)[0, 1])
