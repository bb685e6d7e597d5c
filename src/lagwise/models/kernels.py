"""The kernels: the usual ones, from BLAS and cached, and that of the partially linear model.

That one is an RBF and a linear part, each weighing every input:
`k(x, x') = exp(-Σ smooth[j]·(x[j] - x'[j])²) + Σ linear[j]·z[j]·z'[j]`, where `z` is `x` and, for
inputs that may bend such as temperature, their excess over two knots. A matrix of weights has a
column for each input, and the rows smooth, linear, first bend and second bend.
"""

import hashlib
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from cachetools import LRUCache, cached

from lagwise.arrays import Floats, Ints
from lagwise.errors import InputError
from lagwise.options import Count, Fraction, NotNegative, Options, Positive

KernelKind = Literal["rbf", "linear", "poly"]
KNOTS = (0.45, 0.8)
"""Quantiles, so that the unit of temperature does not matter."""
LIMIT = 8.0
"""Deviations from the mean beyond which an input says nothing more."""
GAMMA, COST = 0.2, 50.0
"""What suits standardised load before anything is learned or searched."""
ANCHORS = 3
"""Points of the horizon at which weights are held; between them they are interpolated."""


def squared_norms(points: Floats) -> Floats:
    """The squared length of each row."""
    norms: Floats = np.einsum("ij,ij->i", points, points)
    return norms


def squared_distances(left: Floats, right: Floats, right_norms: Floats | None = None) -> Floats:
    """`|left[i] - right[j]|²` from one matrix product. Centre the points first, for precision."""
    distances: Floats = left @ right.T
    distances *= -2.0
    distances += squared_norms(left)[:, None]
    distances += squared_norms(right) if right_norms is None else right_norms
    return np.maximum(distances, 0.0, out=distances)


@cached(
    LRUCache(maxsize=300_000_000, getsizeof=lambda matrix: matrix.nbytes),
    key=lambda points, rbf: (rbf, points.shape, hashlib.sha256(points.tobytes()).digest()),
    lock=threading.Lock(),
)
def all_pairs(points: Floats, rbf: bool) -> Floats:
    """The read-only matrix of the rows' squared distances for an RBF, or else of their products.

    They do not depend on C, ε or γ, so a search pays for them once per training set.
    """
    matrix = squared_distances(points, points) if rbf else points @ points.T
    matrix.flags.writeable = False
    return matrix


@dataclass(frozen=True)
class Kernel:
    """`exp(-γ|x - x'|²)`, `x·x'` or `(γ x·x' + coef0)^degree`."""

    kind: KernelKind
    gamma: float
    degree: int = 3
    coef0: float = 1.0

    def gram(self, points: Floats) -> Floats:
        """A new matrix of the kernel between all pairs of `points`."""
        return self._finish(all_pairs(np.ascontiguousarray(points), self.kind == "rbf"))

    def between(self, left: Floats, right: Floats, right_norms: Floats | None = None) -> Floats:
        """The kernel between each row of `left` and each of `right`."""
        if self.kind == "rbf":
            return self._finish(squared_distances(left, right, right_norms))
        return self._finish(left @ right.T)

    def _finish(self, pairs: Floats) -> Floats:
        if self.kind == "linear":
            return pairs.copy()
        if self.kind == "rbf":
            matrix = pairs * -self.gamma
            np.exp(matrix, out=matrix)
            return matrix
        matrix = pairs * self.gamma
        matrix += self.coef0
        matrix **= self.degree
        return matrix


class PartiallyLinearParams(Options):
    """The model's parameters, apart from the estimator so that a forecast needs no scikit-learn.

    - `C`: the cost of errors. `gamma`: the RBF's sharpness. `linear`: the linear part's weight.
    - `huber`: errors beyond this many median errors count linearly, so odd days sway it less.
    - `recency`: the oldest row counts `2**-recency` as much as the newest.
    - `bends`: the columns whose linear effect may bend, such as temperatures.
    - `weights` and `noise`: what `RelevanceSelector` learned; by default all inputs count alike.
    - `level`, `drift` and `memory` put time in the kernel of the members that learn daily
      (`models/drifting.py`). `pooled_memory` and `lagless_memory` are those members' half-lives,
      in days. A single fit has no use for any of these.
    """

    C: Positive = COST
    gamma: Positive = GAMMA
    linear: NotNegative = 1.0
    huber: Positive | None = 1.3
    recency: NotNegative = 0.0
    max_rows: Count = 1500
    bends: Sequence[int] = ()
    weights: Floats | None = None
    noise: float = 1.0
    level: NotNegative = 0.5
    drift: Fraction = 0.4
    memory: Positive = 20.0
    pooled_memory: Positive = 30.0
    lagless_memory: Positive = 14.0


def in_least_precision(solve: Callable[[str], Floats], ridge: float, trace: float) -> Floats:
    """Single precision halves the time, and serves while the ridge stands clear of its rounding."""
    for dtype in ["float64"] if ridge < 1e-7 * trace else ["float32", "float64"]:
        with suppress(np.linalg.LinAlgError):
            return solve(dtype)
    raise InputError("The partially linear model's equations are singular. Lower C.")


@dataclass(frozen=True, eq=False)
class Basis:
    """How raw inputs become `x` and `z`."""

    centre: Floats
    scale: Floats
    bends: Ints
    knots: Floats

    @classmethod
    def of(cls, X: Floats, bends: Sequence[int] | Ints) -> "Basis":
        low, high, centre = X.min(axis=0), X.max(axis=0), X.mean(axis=0)
        deviation = X.std(axis=0, mean=centre[None])
        # By its deviation, a rare flag such as one holiday would outweigh all other inputs.
        flag = ((low == X) | (high == X)).all(axis=0)
        scale = np.where(flag, (high - low) / 2, deviation)
        scale = np.where(high - low > 1e-9 * np.maximum(np.abs(high), 1e-3), scale, np.inf)
        columns = np.asarray(bends, dtype=int)
        knots = _knots((X[:, columns] - centre[columns]) / scale[columns])
        return cls(centre, scale, columns, knots)

    def points(self, X: Floats) -> Floats:
        points = X - self.centre
        points /= self.scale
        return points.clip(-LIMIT, LIMIT, out=points)

    def expand(self, points: Floats) -> Floats:
        excess = [np.maximum(points[:, self.bends] - knot, 0) for knot in self.knots]
        return np.concatenate([points, *excess], axis=1, dtype=points.dtype)

    def linear_weights(self, weights: Floats) -> Floats:
        """A weight for each column of `expand`."""
        return np.concatenate([weights[1], *weights[2:, self.bends]])


def _knots(points: Floats) -> Floats:
    """`np.quantile(points, KNOTS, axis=0)`, which takes several times as long on a slot's rows."""
    ordered, places = np.sort(points, axis=0), np.array(KNOTS) * (len(points) - 1)
    below = places.astype(int)
    low, high = ordered[below], ordered[np.minimum(below + 1, len(points) - 1)]
    share = (places - below)[:, None]
    rise = high - low
    return np.asarray(np.where(share < 0.5, low + rise * share, high - rise * (1 - share)))


def even_weights(inputs: int, bends: int) -> Floats:
    """Weights that favour no input."""
    shares = [GAMMA / inputs, *[1 / (inputs + 2 * bends)] * 3]
    return np.repeat(np.array(shares)[:, None], inputs, axis=1)


def closeness(left: Floats, right: Floats) -> Floats:
    """`exp(-|left[i] - right[j]|²)`. The squared norms ride along in the one matrix product."""
    ones = np.ones(max(len(left), len(right)), dtype=left.dtype)
    matrix: Floats = np.column_stack([2 * left, -squared_norms(left), ones[: len(left)]]) @ (
        np.column_stack([right, ones[: len(right)], -squared_norms(right)]).T
    )
    # Far points would give denormal numbers, which slow the factorisation many times over.
    np.maximum(matrix, -20, out=matrix)
    return np.exp(matrix, out=matrix)


def blend(phase: float) -> Floats:
    """Each anchor's share at `phase`, which runs from 0 to 1 over the horizon.

    The anchors crowd towards the start, where the latest reading's worth falls fastest.
    """
    return np.asarray(
        np.maximum(0, 1 - np.abs(np.sqrt(phase) * (ANCHORS - 1) - np.arange(ANCHORS)))
    )


@dataclass(frozen=True)
class Relevance:
    """How much each input counts along the horizon: logarithms, as lists for JSON."""

    weights: Mapping[str, Sequence[Sequence[float]]]
    """By input, anchor and term of the kernel."""
    noise: Sequence[float]
    """By anchor."""
    sunshine: float = 0.0
    """No logarithm: the share by which a row's noise grows with each W/m² of irradiance."""

    def along(self, names: Sequence[str], bends: int) -> Callable[[float], dict[str, Any]]:
        """By phase, `weights` and `noise` for the columns `names`; an unknown one is average."""
        even = even_weights(len(names), bends)
        learned = [column for column, name in enumerate(names) if name in self.weights]
        logs = np.array([self.weights[names[column]] for column in learned])

        def at(phase: float) -> dict[str, Any]:
            shares, weights = blend(phase), even.copy()
            if learned:
                weights[:, learned] = np.exp(shares @ logs).T
            return {"weights": weights, "noise": float(np.exp(shares @ np.asarray(self.noise)))}

        return at
