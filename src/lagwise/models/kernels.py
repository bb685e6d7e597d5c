"""Kernel matrices from BLAS, and a cache of the part that trials have in common."""

import hashlib
import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lagwise.arrays import Floats

KernelKind = Literal["rbf", "linear", "poly"]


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


class PairCache:
    """Distances or products of all pairs of rows, by content; the least recently used go first.

    They do not depend on C, ε or γ, so a search pays for them once per training set.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._held: OrderedDict[tuple[object, ...], Floats] = OrderedDict()
        self._lock = threading.Lock()

    def pairs(self, points: Floats, *, distances: bool) -> Floats:
        """The read-only matrix of squared distances, or else of inner products."""
        points = np.ascontiguousarray(points)
        key = (distances, points.shape, hashlib.sha256(points.data).digest())
        with self._lock:
            if key in self._held:
                self._held.move_to_end(key)
                return self._held[key]
        matrix = squared_distances(points, points) if distances else points @ points.T
        matrix.flags.writeable = False
        if matrix.nbytes <= self.max_bytes:
            with self._lock:
                self._held[key] = matrix
                while sum(held.nbytes for held in self._held.values()) > self.max_bytes:
                    self._held.popitem(last=False)
        return matrix


SHARED = PairCache(max_bytes=300_000_000)


@dataclass(frozen=True)
class Kernel:
    """`exp(-γ|x - x'|²)`, `x·x'` or `(γ x·x' + coef0)^degree`."""

    kind: KernelKind
    gamma: float
    degree: int = 3
    coef0: float = 1.0

    def gram(self, points: Floats) -> Floats:
        """A new matrix of the kernel between all pairs of `points`."""
        return self._finish(SHARED.pairs(points, distances=self.kind == "rbf"))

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
