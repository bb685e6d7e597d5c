"""Inputs that GMDH networks pick again and again (Yu, Park and Kim 2018).

A layer has a quadratic neuron (eq. 1) for every pair of inputs, judged by its checking error
(eq. 4). Arrays have a row per input and a column per observation; the first `split` observations
are the training set and the rest the checking set.
"""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from sklearn.utils import gen_batches

from lagwise.arrays import Floats, Ints
from lagwise.options import Count
from lagwise.progress import Progress, silent
from lagwise.selection.base import Candidates, Choice, Covariates, Selector

_MAX_CANDIDATES = 2000
_TERMS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
"""The powers of a neuron's two inputs in each of its six terms."""
_PAIRS_AT_ONCE = 1 << 13
_NEURONS_AT_ONCE = 4
_DEPENDENT = 1e-12
"""A term adds nothing when less than this share of its square is new."""


def bootstrap_split(count: int, random: np.random.Generator) -> tuple[Ints, int]:
    """An order of the rows, and how many of them, first in it, a draw with replacement met."""
    drawn = np.zeros(count, dtype=bool)
    drawn[random.integers(count, size=count)] = True
    return np.argsort(~drawn, kind="stable"), min(int(drawn.sum()), count - 1)


def network_inputs(inputs: Floats, y: Floats, split: int, max_layers: int) -> Ints:
    """Grow one network, and return the inputs that its best neuron rests on (algorithm 1).

    `inputs` has a row per input. Observations before `split` train, and the rest check.
    """
    width = len(inputs)
    layers: list[tuple[Ints, Ints]] = []
    least = np.inf
    used: Ints = np.arange(width)
    while len(layers) < max_layers and len(inputs) > 1:
        inputs = standardised(inputs)
        u, v = np.triu_indices(len(inputs), 1)
        errors = checking_errors(inputs, y, split, u, v)
        best = np.argpartition(errors, min(width, len(errors)) - 1)[:width]
        u, v = u[best], v[best]
        outputs = neuron_outputs(inputs, y, split, u, v)
        errors = np.sqrt(np.mean((outputs[:, split:] - y[split:]) ** 2, axis=1))
        if errors.min() >= least:
            break
        least, inputs, used = errors.min(), outputs, np.array([errors.argmin()])
        layers.append((u, v))
    for first, second in reversed(layers):
        used = np.union1d(first[used], second[used])
    return used


class GMDHSelector(Selector):
    """Grows `bootstraps` networks on random splits of the rows (algorithm 2).

    It keeps the inputs that `min_picks` networks or more rest on; by default, half of them. The
    scores are those counts, and `diagnostics_["picks"]` lists them by name.
    """

    bootstraps: Count = 30
    max_layers: Count = 5
    min_picks: Count | None = None
    max_rows: Annotated[int, Field(ge=2)] = 30_000
    covariates: Covariates = "keep"
    random_state: int | None = 0
    progress: Progress = silent

    def _choose(self, candidates: Candidates, y: Floats) -> Choice:
        self._refuse_wider(candidates, _MAX_CANDIDATES)
        candidates, y = self._latest(candidates, y, self.max_rows, built=True)
        inputs, y = np.ascontiguousarray(candidates.dense().T), standardised(y[None])[0]
        random = np.random.default_rng(self.random_state)
        picks = np.zeros(candidates.width)
        for done in range(1, self.bootstraps + 1):
            order, split = bootstrap_split(len(y), random)
            shuffled = inputs.take(order, axis=1)
            picks[network_inputs(shuffled, y[order], split, self.max_layers)] += 1
            self.progress("select", done, self.bootstraps)
        table = pd.DataFrame({"input": candidates.names, "picks": picks.astype(int)})
        ranked = table.iloc[self._passing(picks, 1)]
        self.diagnostics_["picks"] = ranked.reset_index(drop=True)
        return self._passing(picks, self.min_picks or (self.bootstraps + 1) // 2), picks


def standardised(inputs: Floats) -> Floats:
    """Each row with mean 0 and deviation 1, which changes no neuron but keeps its digits."""
    centred: Floats = inputs - inputs.mean(axis=1, keepdims=True)
    deviation = np.sqrt(np.einsum("ij,ij->i", centred, centred) / inputs.shape[1])
    centred /= np.where(deviation > 1e-12 * np.abs(inputs[:, 0]), deviation, np.inf)[:, None]
    return centred


class _Moments:
    """Sums of `u^a·v^b`, alone and times `y`, for every pair of inputs `(u, v)`."""

    def __init__(self, inputs: Floats, y: Floats) -> None:
        squares = inputs * inputs
        cubes = squares * inputs
        self._joint = {
            (1, 1): inputs @ inputs.T,
            (2, 2): squares @ squares.T,
            (2, 1): squares @ inputs.T,
            (3, 1): cubes @ inputs.T,
        }
        self._single = [
            np.full(len(inputs), float(len(y))),
            inputs.sum(axis=1),
            *(np.diag(self._joint[powers]) for powers in [(1, 1), (2, 1), (2, 2)]),
        ]
        self._joint_y = np.multiply(inputs, y, out=cubes) @ inputs.T
        self._single_y = [np.full(len(inputs), y.sum()), inputs @ y, squares @ y]

    def equations(self, u: Ints, v: Ints) -> tuple[list[list[Floats]], list[Floats]]:
        """The normal equations of the pairs `(u, v)`: each entry is an array over the pairs."""
        sums = {(a, 0): single[u] for a, single in enumerate(self._single)}
        sums |= {(0, b): single[v] for b, single in enumerate(self._single)}
        for (a, b), joint in self._joint.items():
            sums[a, b], sums[b, a] = joint[u, v], joint[v, u]
        gram = [[sums[a + c, b + d] for c, d in _TERMS] for a, b in _TERMS]
        side = [
            self._joint_y[u, v] if a and b else self._single_y[a + b][u if a else v]
            for a, b in _TERMS
        ]
        return gram, side


def _solve(gram: list[list[Floats]], side: list[Floats]) -> list[Floats]:
    """Gaussian elimination on all the systems at once; a dependent term gets no weight."""
    size = len(side)
    upper, side, inverses = [list(row) for row in gram], list(side), []
    for i in range(size):
        pivot = upper[i][i]
        inverses.append(1.0 / np.where(pivot > _DEPENDENT * gram[i][i], pivot, np.inf))
        for j in range(i + 1, size):
            factor = upper[i][j] * inverses[i]
            side[j] = side[j] - factor * side[i]
            for k in range(j, size):
                upper[j][k] = upper[j][k] - factor * upper[i][k]
    for i in reversed(range(size)):
        side[i] = (side[i] - sum(upper[i][k] * side[k] for k in range(i + 1, size))) * inverses[i]
    return side


def checking_errors(inputs: Floats, y: Floats, split: int, u: Ints, v: Ints) -> Floats:
    """The checking error of the neuron on each pair `(u, v)` of standardised `inputs`."""
    train, check = _Moments(inputs[:, :split], y[:split]), _Moments(inputs[:, split:], y[split:])
    squared = np.full(len(u), y[split:] @ y[split:])
    for part in gen_batches(len(u), _PAIRS_AT_ONCE):
        theta = _solve(*train.equations(u[part], v[part]))
        gram, side = check.equations(u[part], v[part])
        for i, weight in enumerate(theta):
            cross = sum(gram[i][k] * theta[k] for k in range(i))
            squared[part] += weight * (gram[i][i] * weight + 2.0 * (cross - side[i]))
    errors: Floats = np.sqrt(np.maximum(squared, 0.0) / (len(y) - split))
    return errors


def neuron_outputs(inputs: Floats, y: Floats, split: int, u: Ints, v: Ints) -> Floats:
    """The outputs of a few neurons, to full precision.

    In deep layers a neuron's two inputs are nearly equal. Their sum and their rescaled difference
    span the same quadratics and are far from collinear, so the pseudo-inverse loses no digits.
    """
    outputs = np.empty((len(u), len(y)))
    terms = np.ones((_NEURONS_AT_ONCE, len(_TERMS) + 1, len(y)))
    terms[:, -1] = y
    for part in gen_batches(len(u), _NEURONS_AT_ONCE):
        first, second = inputs[u[part]], inputs[v[part]]
        spec = terms[: len(first)]
        np.add(first, second, out=spec[:, 1])
        np.subtract(first, second, out=spec[:, 2])
        np.multiply(spec[:, 1:3], spec[:, 1:2], out=spec[:, 3:5])
        np.multiply(spec[:, 2], spec[:, 2], out=spec[:, 5])
        sums = spec[:, :-1, :split] @ spec[:, :, :split].transpose(0, 2, 1)
        outputs[part] = (_pseudo_solve(sums[..., :-1], sums[..., -1:]).mT @ spec[:, :-1])[:, 0]
    return outputs


def _pseudo_solve(gram: Floats, side: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("nii->ni", gram))[..., None]
    # A term that is rounding error alone must not be scaled up into a regressor.
    lengths = np.where(lengths > 1e-14 * lengths[:, :1], lengths, np.inf)
    values, vectors = np.linalg.eigh(gram / lengths / lengths.mT)
    values = np.where(values > _DEPENDENT, values, np.inf)[..., None]
    theta: Floats = vectors @ (vectors.mT @ (side / lengths) / values) / lengths
    return theta
