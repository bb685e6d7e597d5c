from itertools import combinations

import numpy as np
import pytest

from lagwise.selection.gmdh import (
    GMDHSelector,
    bootstrap_split,
    checking_errors,
    network_inputs,
    neuron_outputs,
    standardised,
)
from support.planted import chosen, planted

SPLIT = 190


def neuron(u, v, y):
    """Eq. 1 fitted by SVD (eq. 3): its output, and its checking error (eq. 4)."""
    spec = np.column_stack([np.ones_like(u), u, v, u * u, v * v, u * v])
    output = spec @ np.linalg.pinv(spec[:SPLIT], rcond=1e-12) @ y[:SPLIT]
    return output, np.sqrt(np.mean((output - y)[SPLIT:] ** 2))


def slow_network(inputs, y, max_layers):
    layer, least, used = [(x, {index}) for index, x in enumerate(inputs)], np.inf, None
    for _ in range(max_layers):
        neurons = [(*neuron(u, v, y), a | b) for (u, a), (v, b) in combinations(layer, 2)]
        neurons.sort(key=lambda each: each[1])
        if neurons[0][1] >= least:
            break
        _, least, used = neurons[0]
        layer = [(output, rests_on) for output, _, rests_on in neurons[: len(inputs)]]
    return sorted(used)


def case(seed):
    matrix, y = planted({1: 0.5, 4: 0.25, 9: 0.2}, rows=300, lags=12, seed=seed, level=0)
    return np.asarray(matrix).T / 100, y / 100


@pytest.mark.parametrize("odd", ["none", "binary", "repeated", "constant", "nearly equal"])
def test_a_layer_agrees_with_an_svd_per_neuron(odd):
    inputs, y = case(0)
    inputs[1] = {
        "none": inputs[1],
        "binary": inputs[1] > 0,
        "repeated": inputs[0],
        "constant": 0.1,
        "nearly equal": inputs[0] + 0.02 * inputs[1],
    }[odd]
    u, v = np.triu_indices(len(inputs), 1)
    outputs, errors = zip(
        *(neuron(inputs[a], inputs[b], y) for a, b in zip(u, v, strict=True)), strict=True
    )
    inputs = standardised(inputs)
    np.testing.assert_allclose(checking_errors(inputs, y, SPLIT, u, v), errors, rtol=1e-7)
    np.testing.assert_allclose(neuron_outputs(inputs, y, SPLIT, u, v), outputs, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_network_rests_on_the_same_inputs_as_the_slow_one(seed):
    inputs, y = case(seed)
    assert network_inputs(inputs, y, SPLIT, 5).tolist() == slow_network(inputs, y, 5)


def test_a_bootstrap_trains_on_the_distinct_rows_it_drew():
    order, split = bootstrap_split(10_000, np.random.default_rng(0))
    assert sorted(order) == list(range(10_000))
    assert split / 10_000 == pytest.approx(1 - np.exp(-1), abs=0.01)


def test_finds_an_interaction_that_has_no_correlation():
    inputs = np.random.default_rng(0).normal(size=(400, 10))
    selector = GMDHSelector(bootstraps=5, max_layers=1).fit(inputs, inputs[:, 2] * inputs[:, 6])
    assert selector.order_.tolist() == [2, 6]


def test_picks_are_counted_and_seeded():
    matrix, y = planted({3: 0.45, 8: 0.45}, lags=12)
    first, again, other = (GMDHSelector(random_state=seed).fit(matrix, y) for seed in (0, 0, 1))
    picks = first.diagnostics_["picks"].set_index("input")["picks"]
    assert picks["lag_3"] == picks["lag_8"] == 30
    assert chosen(first) == picks[picks >= 15].index.tolist()
    assert first.scores_.tolist() == again.scores_.tolist() != other.scores_.tolist()
