"""Maps Optuna's distributions to and from the unit cube, in which the samplers move.

Each integer, step or category owns a cell of [0, 1]; a real number's cell is one point.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from lagwise.arrays import Floats

Space = dict[str, BaseDistribution]


def decode(distribution: BaseDistribution, position: float) -> Any:
    """The value whose cell holds `position`."""
    if isinstance(distribution, CategoricalDistribution):
        count = len(distribution.choices)
        return distribution.choices[min(int(position * count), count - 1)]
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high, step = distribution.low, distribution.high, distribution.step
    if position <= 0 or position >= 1:
        return low if position <= 0 else high
    first, last = _ends(distribution)
    value = first + float(position) * (last - first)
    if distribution.log:
        value = math.exp(value)
    if step:
        value = low + step * round((value - low) / step)
    return min(max(value, low), high)


def cell(distribution: BaseDistribution, value: Any) -> tuple[float, float]:
    """The first and last position that decode to `value`."""
    if isinstance(distribution, CategoricalDistribution):
        index, count = distribution.to_internal_repr(value), len(distribution.choices)
        return index / count, (index + 1) / count
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    first, last = _ends(distribution)
    half = (distribution.step or 0) / 2
    scale = math.log if distribution.log else float
    start, end = ((scale(value + side) - first) / (last - first) for side in (-half, half))
    return start, end


def cells(space: Space, trials: Sequence[FrozenTrial]) -> tuple[Floats, Floats]:
    """The lower and upper corners of each trial's cell; an unset parameter spans [0, 1]."""
    corners = np.array(
        [
            [
                cell(distribution, trial.params[name])
                if trial.distributions.get(name) == distribution
                else (0.0, 1.0)
                for name, distribution in space.items()
            ]
            for trial in trials
        ]
    ).reshape(len(trials), len(space), 2)
    corners = corners.clip(0, 1)
    return corners[..., 0], corners[..., 1]


def to_params(space: Mapping[str, BaseDistribution], point: Floats) -> dict[str, Any]:
    """The parameters at a point of the cube."""
    return {
        name: decode(distribution, position)
        for (name, distribution), position in zip(space.items(), point, strict=True)
    }


def reflect(points: Floats) -> Floats:
    """Fold points back into the cube, as off mirrors; clipping would pile them on its faces."""
    return np.asarray(1 - np.abs(1 - np.mod(points, 2)))


def _ends(distribution: FloatDistribution | IntDistribution) -> tuple[float, float]:
    half = (distribution.step or 0) / 2
    scale = math.log if distribution.log else float
    return scale(distribution.low - half), scale(distribution.high + half)
