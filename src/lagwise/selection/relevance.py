"""Automatic relevance determination for the partially linear model.

It raises the evidence: the likelihood of the targets with the fitted function integrated out
(MacKay 1992; Suykens and others 2002 for the LS-SVM), which rewards fit and charges for
flexibility.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from lagwise.arrays import Floats
from lagwise.features.lagmatrix import LagMatrix
from lagwise.models.kernels import ANCHORS, COST, Basis, Relevance, blend, closeness, even_weights
from lagwise.options import Count, NotNegative
from lagwise.progress import Progress, silent
from lagwise.selection.base import Candidates, Choice, Selector

MAX_CANDIDATES = 1000
MIN_LAGS = 2
"""With good weather inputs no lag may stand out, yet the model for days without them needs some."""
RATE = 0.25
LEAST_NOISE = 1e-3
"""Of the target's variance. It keeps a series with no noise solvable in single precision."""
OUTLYING = 2.5
"""Targets are drawn in to this many deviations from their leave-one-out forecast."""


class RelevanceSelector(Selector):
    """Learns a weight for every input by raising the evidence, and drops those it turns down.

    Each of `steps` steps of Adam looks at one slot's latest `max_rows` rows, so all slots share
    what is learned. An input goes if all its weights end below `threshold` times their start,
    but the two best lags always stay.
    `scores_` are shares of the weighted variance, and `relevance_` is what the model takes over.
    """

    covariates = "select"

    steps: Count = 60
    threshold: NotNegative = 0.35
    max_rows: Count = 800
    random_state: int = 0
    progress: Progress = silent

    def fit(
        self,
        X: LagMatrix | ArrayLike,
        y: ArrayLike,
        phases: Floats | None = None,
        bends: Sequence[int] = (),
    ) -> Self:
        """Rows with the same value of `phases`, their place in the horizon, share a model."""
        candidates, target = self._read(X, y)
        self._refuse_wider(candidates, MAX_CANDIDATES)
        phases = np.zeros(len(target)) if phases is None else phases
        slots = []
        for phase in np.unique(phases):
            rows = np.flatnonzero(phases == phase)[-self.max_rows :]
            if np.ptp(target[rows]) > 0:
                slots.append((phase, candidates.take_rows(rows).dense(), target[rows]))
        self.order_, self.scores_ = self._weigh(slots, candidates, bends)
        return self

    def _weigh(self, slots: list[Any], candidates: Candidates, bends: Sequence[int]) -> Choice:
        names = candidates.names
        start = np.log(even_weights(len(names), len(bends)))
        moves = self._climb(slots, start, bends)
        # Only ratios matter to the fitted model, so the RBF's amplitude is divided out.
        amplitude, noise = moves[:, -2], moves[:, -1]
        change = moves[:, :-2].reshape(ANCHORS, *start.shape)
        logs = start + change
        logs[:, 1:] -= amplitude[:, None, None]
        self.relevance_ = Relevance(
            {name: logs[:, :, column].round(4).tolist() for column, name in enumerate(names)},
            (noise - amplitude).round(4).tolist(),
        )
        used = np.zeros(start.shape, dtype=bool)
        used[:2], used[2:, list(bends)] = True, True
        used &= np.any([np.ptp(X, axis=0) > 0 for _, X, _ in slots] or [True], axis=0)
        strongest = (np.exp(change).mean(axis=0) * used).max(axis=0)
        # The prior variance of the function's slope along each input, times the input's own.
        weights = np.exp(logs).mean(axis=0) * used
        spread = np.mean([Basis.of(X, ()).points(X).var(axis=0) for _, X, _ in slots] or [0], 0)
        scores = (2 * weights[0] + weights[1:].sum(axis=0)) * spread
        scores /= max(scores.sum(), 1e-12)
        ranked = np.argsort(-scores, kind="stable")
        kept = strongest >= min(self.threshold, strongest.max())
        kept[ranked[candidates.lags[ranked] > 0][:MIN_LAGS]] = True
        return ranked[kept[ranked]], scores

    def _climb(self, slots: list[Any], start: Floats, bends: Sequence[int]) -> Floats:
        """By anchor, how far each logarithm moved: the weights', the amplitude's, the noise's."""
        # One row of moves is common to the horizon; the others adjust it at each anchor.
        moves, mean, square, total = np.zeros((4, 1 + ANCHORS, start.size + 2))
        if not slots:
            return moves[1:]
        # From too little noise, the first steps would bend the RBF to fit what is left.
        unexplained = np.mean([_unexplained(X, y) for _, X, y in slots[:: len(slots) // 8 + 1]])
        moves[0, -1] = np.log(np.clip(0.5 * unexplained, 1 / COST, 1) * COST)
        centre = moves.copy()
        rate = RATE * np.r_[1, [0.5] * ANCHORS][:, None]
        # A prior pulls towards even weights; with few slots, little else checks overfitting.
        pull = max(0.1, 1 / len(slots))
        random = np.random.default_rng(self.random_state)
        rounds = [random.permutation(len(slots)) for _ in range(self.steps // len(slots) + 1)]
        settled = max(1, self.steps * 3 // 10)
        for step, slot in enumerate(np.concatenate(rounds)[: self.steps], 1):
            phase, X, y = slots[slot]
            shares = np.r_[1, blend(phase)]
            gradient = np.outer(shares, _slope(X, y, bends, start, shares @ moves)) - pull * (
                moves - centre
            )
            mean, square = 0.8 * mean + 0.2 * gradient, 0.98 * square + 0.02 * gradient**2
            moves += rate * mean / (1 - 0.8**step) / (np.sqrt(square / (1 - 0.98**step)) + 1e-6)
            if step > self.steps - settled:
                total += moves / settled
            self.progress("select", step, self.steps)
        if len(slots) == 1:
            total[2:] = total[1]  # the other anchors saw no rows
        return np.asarray(total[0] + total[1:])


def _unexplained(X: Floats, y: Floats) -> float:
    """The share of the variance that a ridge regression leaves, by its leave-one-out errors."""
    points, target = Basis.of(X, ()).points(X), (y - y.mean()) / y.std()
    solved = np.linalg.solve(points.T @ points + np.eye(X.shape[1]), points.T)
    leverage = np.einsum("ij,ji->i", points, solved)
    errors = (target - points @ (solved @ target)) / (1 - leverage)
    return float(np.median(np.abs(errors)) / 0.6745) ** 2


def _slope(X: Floats, y: Floats, bends: Sequence[int], start: Floats, moved: Floats) -> Floats:
    basis = Basis.of(X, bends)
    weights = np.exp(start + moved[:-2].reshape(start.shape))
    noise = float(np.exp(moved[-1])) / COST
    points, target = basis.points(X), (y - y.mean()) / y.std()
    settings = (weights, float(np.exp(moved[-2])), max(noise, LEAST_NOISE))
    try:
        slopes = evidence_gradient(basis, points.astype(np.float32), target, *settings)
    except linalg.LinAlgError:
        slopes = evidence_gradient(basis, points, target, *settings)
    along_noise = slopes[2] if noise > LEAST_NOISE else max(slopes[2], 0)
    return np.append(slopes[0], [slopes[1], along_noise])


def evidence_gradient(
    basis: Basis, points: Floats, y: Floats, weights: Floats, amplitude: float, noise: float
) -> tuple[Floats, float, float]:
    """The log evidence's slope along the logarithms of `weights`, `amplitude` and `noise`.

    The targets' covariance is `amplitude·RBF + linear part + 1 + noise·I`. With `W = ααᵀ - K⁻¹`,
    the slope along any parameter is `½·Σ W∘∂K`. Work is done in the precision of `points`.
    """
    dtype = points.dtype
    stretched = points * np.sqrt(weights[0]).astype(dtype)
    terms = basis.expand(points) * np.sqrt(basis.linear_weights(weights)).astype(dtype)
    smooth = closeness(stretched, stretched)
    smooth *= dtype.type(amplitude)
    gram = terms @ terms.T.copy()
    gram += smooth
    gram += 1
    gram[np.diag_indices_from(gram)] += noise
    inverse = _invert(gram)

    target, spread = y.astype(dtype), np.sqrt(inverse.diagonal())
    surprise = inverse @ target / spread
    dual = inverse @ (target - (surprise - np.clip(surprise, -OUTLYING, OUTLYING)) / spread)
    w = np.outer(dual, dual)
    w -= inverse

    slopes = np.zeros_like(weights)
    along_terms = 0.5 * np.einsum("ij,ij->j", w @ terms, terms)
    inputs = points.shape[1]
    slopes[1], slopes[2:, basis.bends] = along_terms[:inputs], along_terms[inputs:].reshape(2, -1)
    along_noise = 0.5 * noise * float(np.trace(w))
    w *= smooth
    sums = w.sum(axis=1)
    slopes[0] = np.einsum("ij,ij->j", w @ stretched, stretched) - sums @ stretched**2
    return slopes, 0.5 * float(sums.sum()), along_noise


def _invert(gram: Floats) -> Floats:
    factorise, invert = linalg.get_lapack_funcs(("potrf", "potri"), (gram,))
    factor, failed = factorise(gram.T, lower=True, overwrite_a=True)
    if failed:
        raise linalg.LinAlgError("The kernel matrix is not positive definite.")
    lower = invert(factor, lower=True, overwrite_c=True)[0]
    inverse: Floats = lower + lower.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return np.ascontiguousarray(inverse.T)
