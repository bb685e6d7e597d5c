"""Inputs that GMDH networks pick again and again (Yu, Park and Kim 2018)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from lagwise.arrays import Floats, Ints
from lagwise.options import Count
from lagwise.progress import Progress, silent
from lagwise.selection.base import Choice, Covariates, Selector
from lagwise.selection.candidates import Candidates
from lagwise.selection.gmdh_layer import checking_errors, neuron_outputs, standardised

_MAX_CANDIDATES = 2000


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


@dataclass(kw_only=True, eq=False, repr=False)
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
