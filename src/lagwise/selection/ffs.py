"""Forward selection of inputs for an SVR (Valente and Maldonado 2020, algorithm 1).

A candidate's score is how it would change the SVR's ‖w‖², its dual coefficients held fixed: eq. 7
less eq. 6. With `M = K∘ββᵀ`, adding the column `x` to an RBF kernel changes `ΣM` by
`Σ M[i,j]·(exp(-γ(x[i] - x[j])²) - 1)`.
"""

from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from pydantic import Field
from scipy import fft

from lagwise.arrays import Floats, Ints
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.scaling import fit_scaling
from lagwise.models.kernels import Kernel
from lagwise.models.svr import MAX_ITER, EpsilonSVR
from lagwise.options import Count, Flag, NotNegative, Positive
from lagwise.progress import Progress, silent
from lagwise.selection.base import Candidates, Covariates, Selector, Validate

_CELLS_AT_ONCE = 1 << 18
_STRIP = 64
_FFT_COST = 12
"""What one point of one diagonal costs by FFT, in cells of the direct sum."""


class ForwardSelector(Selector):
    """Starts from the shortest lag, and doubles the inputs until there are `max_inputs`.

    Each round fits an ε-SVR on standardised values, with γ = `gamma`/inputs, and scores every
    other candidate by the change it would make to ‖w‖² (eq. 7). `direction="smallest"` adds those
    that leave ‖w‖² smallest, as algorithm 1 does; `"largest"` those that change it most, as eq. 8
    does. An input's score is the change in the round it was added, or else in the last round.

    With `choose_size`, the round with the least validation error is kept, and
    `diagnostics_["error_by_inputs"]` has each round's error. `ranking_` has all the inputs added.
    """

    max_inputs: Count = 2048
    direction: Literal["smallest", "largest"] = "smallest"
    kernel: Literal["rbf", "linear"] = "rbf"
    C: Positive = 10.0
    epsilon: NotNegative = 0.01
    gamma: Positive = 0.1
    choose_size: Flag = True
    holdout: Annotated[float, Field(gt=0, le=0.5)] = 0.2
    max_rows: Count = 1440
    max_iter: Count = MAX_ITER
    covariates: Covariates = "select"
    progress: Progress = silent

    def fit(self, X: LagMatrix | ArrayLike, y: ArrayLike, validate: Validate | None = None) -> Self:
        """Select. `validate` gives the error of a model on some columns of `X`.

        Without it, the error is the one-step MAE on the latest `holdout` share of the rows, which
        the selection then does not see.
        """
        candidates, target = self._read(X, y)
        tested, kept = self._split(candidates)
        if not len(tested):
            return self
        candidates, target = self._latest(candidates, target, self.max_rows)
        unit = float(fit_scaling("standard", target).scale)
        candidates, target = _standardised(candidates, target)
        if validate is None and self.choose_size:
            split = len(target) - max(1, int(self.holdout * len(target)))
            validate = partial(self._holdout_error, candidates, target, split, unit)
            candidates, target = candidates.take_rows(slice(split)), target[:split]
        lags, limit = candidates.lags[tested], min(self.max_inputs, len(tested))
        sizes = [min(2**done, limit) for done in range((limit - 1).bit_length() + 1)]
        chosen = tested[[np.argmin(np.where(lags > 0, lags, np.inf))]]
        errors = []
        for done, size in enumerate(sizes, start=1):
            if done > 1:
                ranked = self._rank(candidates, target, chosen, np.setdiff1d(tested, chosen))
                chosen = np.concatenate([chosen, ranked])[:size]
            if validate is not None and self.choose_size:
                errors.append(validate(np.concatenate([chosen, kept])))
            self.progress("select", done, len(sizes))
        self.ranking_, self.n_iter_ = chosen, len(sizes)
        if errors:
            self.diagnostics_["error_by_inputs"] = pd.DataFrame({"inputs": sizes, "error": errors})
            chosen = chosen[: sizes[np.argmin(np.nan_to_num(errors, nan=np.inf))]]
        self.order_ = np.concatenate([chosen, kept])
        return self

    def _rank(self, candidates: Candidates, y: Floats, chosen: Ints, others: Ints) -> Ints:
        """The `others`, best first, beside the inputs `chosen`. It renews their `scores_`."""
        kernel, gram, dual, _ = self._fit_svr(candidates.take(np.sort(chosen)).dense(), y)
        self.scores_[others] = changes = norm_changes(kernel, gram, dual, candidates.take(others))
        rank = changes if self.direction == "smallest" else -np.abs(changes)
        return others[np.argsort(rank, kind="stable")]

    def _fit_svr(self, points: Floats, y: Floats) -> tuple[Kernel, Floats, Floats, float]:
        """The kernel, its matrix, the dual coefficients and the intercept."""
        kernel = Kernel(self.kernel, self.gamma / points.shape[1])
        gram = kernel.between(points, points)
        svr = EpsilonSVR(C=self.C, epsilon=self.epsilon, max_iter=self.max_iter)
        return kernel, gram, *svr.solve_dual(gram, y, None, self.notes_)

    def _holdout_error(
        self, candidates: Candidates, y: Floats, split: int, unit: float, columns: Ints
    ) -> float:
        points = candidates.take(np.sort(columns)).dense()
        kernel, _, dual, intercept = self._fit_svr(points[:split], y[:split])
        fitted = kernel.between(points[split:], points[:split]) @ dual + intercept
        return unit * float(np.mean(np.abs(fitted - y[split:])))


def _standardised(candidates: Candidates, y: Floats) -> tuple[Candidates, Floats]:
    """Each column by its own mean and deviation, but a series' lags all by the target's."""
    target, matrix = fit_scaling("standard", y), candidates.matrix
    extra = fit_scaling("standard", matrix.extra).apply(matrix.extra)
    scaled = LagMatrix(
        target.apply(matrix.values), matrix.rows, matrix.lags, extra, matrix.extra_names
    )
    return Candidates(scaled, candidates.lags), target.apply(y)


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
    if _fft_is_cheaper(matrix.rows, matrix.lags):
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
