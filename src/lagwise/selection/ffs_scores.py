"""How each candidate would change an SVR's ‖w‖², its dual coefficients held fixed.

This is eq. 7 less eq. 6 of Valente and Maldonado (2020). With `M = K∘ββᵀ`, adding the column `x`
to an RBF kernel changes `ΣM` by `Σ M[i,j]·(exp(-γ(x[i] - x[j])²) - 1)`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from lagwise.arrays import Floats, Ints
from lagwise.features.lagmatrix import LagMatrix
from lagwise.models.kernels import Kernel
from lagwise.selection.candidates import Candidates

_CELLS_AT_ONCE = 1 << 18
_STRIP = 64
_FFT_COST = 12
"""What one point of one diagonal costs by FFT, in cells of the direct sum."""


def norm_changes(kernel: Kernel, gram: Floats, dual: Floats, candidates: Candidates) -> Floats:
    """The change for each candidate, by the cheapest exact way. `gram` is K and `dual` is β."""
    support = np.flatnonzero(dual)
    if not len(support):
        return np.zeros(candidates.width)
    dual, candidates = dual[support], candidates.take_rows(support)
    if kernel.kind == "linear":
        return np.concatenate([dual @ block for block in candidates.blocks()]) ** 2
    weights = gram[np.ix_(support, support)]
    weights *= dual
    weights *= dual[:, None]
    matrix = candidates.matrix
    if isinstance(matrix, LagMatrix) and _fft_is_cheaper(matrix.rows, matrix.lags):
        lags = rbf_lag_changes(weights, matrix.values, matrix.rows, matrix.lags, kernel.gamma)
        return np.concatenate([lags, rbf_changes(weights, matrix.extra, kernel.gamma)])
    blocks = candidates.blocks()
    return np.concatenate([rbf_changes(weights, block, kernel.gamma) for block in blocks])


def rbf_changes(weights: Floats, columns: Floats, gamma: float) -> Floats:
    """The change for each of `columns`, by the direct sum. `weights` is M."""
    changes = np.full(columns.shape[1], -weights.sum())
    columns = np.ascontiguousarray(columns.T)
    # Strips of the upper triangle stay in the processor's cache while every column passes.
    for start in range(0, len(weights), _STRIP):
        strip = weights[start : start + _STRIP, start:].copy()
        strip[:, _STRIP:] *= 2.0
        factor = np.empty_like(strip)
        for index, column in enumerate(columns):
            np.subtract(column[start : start + _STRIP, None], column[start:], out=factor)
            factor *= factor
            factor *= -gamma
            changes[index] += np.vdot(strip, np.exp(factor, out=factor))
    return changes


def _fft_is_cheaper(rows: Ints, lags: Ints) -> bool:
    """False for few lags, or for few rows scattered over a long time."""
    span = int(rows[-1] - rows[0]) + 1
    reach = int(np.ptp(lags)) if len(lags) else 0
    return _FFT_COST * span * (span + reach) < len(lags) * len(rows) ** 2


def rbf_lag_changes(
    weights: Floats, values: Floats, rows: Ints, lags: Ints, gamma: float
) -> Floats:
    """The same for the columns `values[rows - lag]`, exactly, for all `lags` at once.

    The pairs of rows that lie `d` steps apart form one diagonal of M. Their factor depends on the
    lag only through the time it reads, so their sum is a cross-correlation in the lag. The
    diagonals' spectra are added up, and transformed back once.
    """
    places = rows - rows[0]
    span = int(places[-1]) + 1
    # A value that no row reads may be missing; it meets only zeros of M.
    history = np.nan_to_num(values[rows[0] - lags.max() : rows[-1] - lags.min() + 1])
    size = fft.next_fast_len(len(history), real=True)
    history = np.pad(history * np.sqrt(gamma), (0, size + span - len(history)))
    shifted = sliding_window_view(history, size)
    row_at = np.full(2 * span, -1)
    row_at[places] = np.arange(len(rows))

    spectrum = np.zeros(size // 2 + 1, dtype=complex)
    height = max(1, _CELLS_AT_ONCE // size)
    diagonals = np.zeros((height, size))
    for start in range(1, span, height):
        distances = np.arange(start, min(start + height, span))
        partner = row_at[places + distances[:, None]]
        paired = partner >= 0
        if not paired.any():
            continue
        part = diagonals[: len(distances)]
        part[:, places] = weights[np.arange(len(rows)), partner] * paired
        factors = shifted[start : start + len(distances)] - shifted[0]
        factors *= factors
        np.exp(np.negative(factors, out=factors), out=factors)
        factors -= 1.0
        product = fft.rfft(part)
        np.conjugate(product, out=product)
        product *= fft.rfft(factors)
        spectrum += product.sum(axis=0)
    # M is symmetric, and its main diagonal never changes.
    changes: Floats = 2.0 * fft.irfft(spectrum, size)[lags.max() - lags]
    return changes
