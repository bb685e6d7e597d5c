"""Recurrent networks in PyTorch."""

import itertools
from typing import Any, ClassVar

import numpy as np

from lagwise.arrays import Floats
from lagwise.models.comparison.regressor import ComparisonRegressor, Layers, from_extra
from lagwise.options import Count, Positive, Whole

with from_extra("neural"):
    import torch

_MAX_STEPS = 48
_BATCH = 128


class _Network(torch.nn.Module):
    """Reads the first `steps` columns as a sequence, oldest first; the rest join it after."""

    def __init__(self, cell: Any, hidden: list[int], steps: int, width: int, rng: Any) -> None:
        super().__init__()
        self.steps = steps
        # Built without values, so that PyTorch's global random state stays untouched.
        with torch.device("meta"):
            self.layers = torch.nn.ModuleList(
                cell(before, after, batch_first=True)
                for before, after in itertools.pairwise([1, *hidden])
            )
            self.head = torch.nn.Sequential(
                torch.nn.Linear(hidden[-1] + width - steps, hidden[-1]),
                torch.nn.Tanh(),
                torch.nn.Linear(hidden[-1], 1),
            )
        self.to_empty(device="cpu")
        for weights in self.parameters():
            if weights.ndim > 1:
                torch.nn.init.xavier_uniform_(weights, generator=rng)
            else:
                torch.nn.init.zeros_(weights)

    def forward(self, inputs: Any) -> Any:
        sequence = inputs[:, : self.steps].flip(1).unsqueeze(2)
        for layer in self.layers:
            sequence, _ = layer(sequence)
        return self.head(torch.cat([sequence[:, -1], inputs[:, self.steps :]], dim=1)).squeeze(1)

    def predict(self, inputs: Floats) -> Floats:
        with torch.no_grad():
            return np.asarray(self(torch.tensor(inputs, dtype=torch.float32)).numpy())


class RNN(ComparisonRegressor):
    """An Elman network over the lags, then a dense layer that also sees the other inputs.

    The first `n_lags` columns are the lags, shortest first; by default all are. The sequence
    holds at most 48 of them, and longer ones count as other inputs. Adam's `learning_rate`
    falls to zero along a cosine.
    """

    _cell: ClassVar[Any] = torch.nn.RNN
    _standardises = True

    hidden: Layers = 32
    epochs: Count = 30
    learning_rate: Positive = 0.01
    n_lags: Whole | None = None
    max_rows: Count = 10_000
    random_state: int = 0

    def _train(self, inputs: Floats, target: Floats, weights: Floats) -> Any:
        rng = torch.Generator().manual_seed(self.random_state)
        rows, width = inputs.shape
        steps = max(min(width if self.n_lags is None else self.n_lags, width, _MAX_STEPS), 1)
        network = _Network(self._cell, np.ravel(self.hidden).tolist(), steps, width, rng)
        x, y, w = (
            torch.tensor(values, dtype=torch.float32)
            for values in (inputs, target, weights / weights.mean())
        )
        adam = torch.optim.Adam(network.parameters(), lr=self.learning_rate)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, self.epochs)
        for _ in range(self.epochs):
            for batch in torch.randperm(rows, generator=rng).split(_BATCH):
                adam.zero_grad()
                (w[batch] * (network(x[batch]) - y[batch]) ** 2).mean().backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                adam.step()
            schedule.step()
        return network


class LSTM(RNN):
    """The same with long short-term memory cells."""

    _cell = torch.nn.LSTM


class GRU(RNN):
    """The same with gated recurrent units."""

    _cell = torch.nn.GRU
