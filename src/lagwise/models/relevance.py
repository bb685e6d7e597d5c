"""How much each input counts in the partially linear model, along the horizon."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagwise.arrays import Floats
from lagwise.models.weighted_kernel import even_weights

ANCHORS = 3
"""Points of the horizon at which weights are held; between them they are interpolated."""


def blend(phase: float) -> Floats:
    """Each anchor's share at `phase`, which runs from 0 to 1 over the horizon.

    The anchors crowd towards the start, where the latest reading's worth falls fastest.
    """
    return np.asarray(
        np.maximum(0, 1 - np.abs(np.sqrt(phase) * (ANCHORS - 1) - np.arange(ANCHORS)))
    )


@dataclass(frozen=True)
class Relevance:
    """Logarithms, as plain lists so that they are stored as JSON."""

    weights: Mapping[str, Sequence[Sequence[float]]]
    """By input, anchor and term of the kernel."""
    noise: Sequence[float]
    """By anchor."""
    sunshine: float = 0.0
    """No logarithm: the share by which a row's noise grows with each W/m² of irradiance."""

    def at(self, phase: float, names: Sequence[str], bends: int) -> dict[str, Any]:
        """`PartiallyLinearSVM`'s arguments for the columns `names`; an unknown one is average."""
        return self.along(names, bends)(phase)

    def along(self, names: Sequence[str], bends: int) -> Callable[[float], dict[str, Any]]:
        """`at`, for many phases."""
        even = even_weights(len(names), bends)
        learned = [column for column, name in enumerate(names) if name in self.weights]
        logs = np.array([self.weights[names[column]] for column in learned])

        def at(phase: float) -> dict[str, Any]:
            shares, weights = blend(phase), even.copy()
            if learned:
                weights[:, learned] = np.exp(shares @ logs).T
            return {"weights": weights, "noise": float(np.exp(shares @ np.asarray(self.noise)))}

        return at
