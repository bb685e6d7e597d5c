"""Curves of load as bytes that deflate well, and that give back every bit.

A curve becomes whole numbers that change little from one to the next: its decimal digits, its
places in the load that is stored anyway, or else its bits. What those miss is kept beside them.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagwise.arrays import Floats, Ints
from lagwise.series import LOAD

Array = NDArray[Any]
BITS, PLACES = "bits", "places"
MAX_DECIMALS, SAMPLE = 9, 500


def pack(curve: Array, load: Floats) -> tuple[str, Array]:
    """The method's name and the bytes, for a flat array of floats.

    >>> curve, load = np.array([4382.8, np.nan, 4263.4]), np.empty(0)
    >>> unpack(*pack(curve, load), curve.dtype, load).tolist()
    [4382.8, nan, 4263.4]
    """
    ways = {}
    with np.errstate(all="ignore"):
        for method, whole in _candidates(curve, load).items():
            missed = _bits(curve) ^ _bits(_values(method, whole, curve.dtype, load))
            steps = np.diff(whole, prepend=0)
            # The sign goes into the lowest bit, so that a small step has only small bytes.
            ways[method] = np.array([(steps << 1) ^ (steps >> 63), missed], "<i8").view("<u8")
    best = min(ways, key=lambda method: np.log2(ways[method] + 1.0).sum())
    planes = ways[best].view(np.uint8).reshape(2, -1, 8).transpose(0, 2, 1)
    return best, np.ascontiguousarray(planes)


def unpack(method: str, planes: Array, dtype: np.dtype[Any], load: Floats) -> Array:
    steps, missed = np.ascontiguousarray(planes.transpose(0, 2, 1)).view("<u8")[..., 0]
    whole = np.cumsum((steps >> 1).astype(np.int64) ^ -(steps & 1).astype(np.int64))
    bits = _bits(_values(method, whole, dtype, load)) ^ missed.astype(np.int64)
    return _values(BITS, bits, dtype, load)


def stored_array(key: Any, arrays: Mapping[str, Array], load: Floats) -> Array:
    """The one of a model's `arrays` that its JSON names, or describes as packed."""
    if isinstance(key, str):
        return arrays[key]
    curves = [
        unpack(method, planes, np.dtype(key["type"]), load).reshape(key["shape"])
        for method, planes in zip(key["methods"], arrays[key["packed"]], strict=True)
    ]
    return curves[0] if key["axis"] is None else np.stack(curves, key["axis"])


def stored_record(folder: Path) -> dict[str, Array]:
    """A saved model's past forecasts and their actuals, without importing any model."""
    model, load = json.loads((folder / "model.json").read_bytes())["model"], np.empty(0)
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        if history := model.get("history"):
            values = stored_array(history["arrays"]["values"], arrays, load)
            load = values[history["columns"].index(LOAD)]
        return {
            name: stored_array(model["record"][name], arrays, load)
            for name in ("actual", "forecast")
        }


def _candidates(curve: Array, load: Floats) -> dict[str, Ints]:
    found = {BITS: _bits(curve)}
    finite = np.where(np.abs(curve) < 1e9, curve, 0).astype(float)
    sample = finite[:: len(curve) // SAMPLE + 1]
    for decimals in range(MAX_DECIMALS + 1):
        rounded = (np.rint(sample * 10**decimals) / 10**decimals).astype(curve.dtype)
        if np.mean(rounded == sample) > 0.99:
            found[str(decimals)] = np.rint(finite * 10**decimals).astype(np.int64)
            break
    if len(load):
        known = load.astype(curve.dtype)
        order = np.argsort(known, kind="stable")
        found[PLACES] = order[np.searchsorted(known[order], curve).clip(max=len(load) - 1)]
    return found


def _values(method: str, whole: Ints, dtype: np.dtype[Any], load: Floats) -> Array:
    if method == BITS:
        return whole.astype(f"i{dtype.itemsize}").view(dtype)
    values: Array = load[whole] if method == PLACES else whole / 10 ** int(method)
    return values.astype(dtype)


def _bits(curve: Array) -> Ints:
    return np.ascontiguousarray(curve).view(f"i{curve.itemsize}").astype(np.int64)
