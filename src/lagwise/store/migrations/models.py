"""Models of formats 1 and 2, and what a retrain noted of them."""

from collections.abc import MutableMapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lagwise.arrays import Floats
from lagwise.clock.grid import Span, WallGrid
from lagwise.methods import MEMBERS, PARTIALLY_LINEAR
from lagwise.series import LOAD, TEMPERATURE

Arrays = MutableMapping[str, NDArray[Any]]


def model(meta: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The model that `model.json` holds as `meta`. What it needs beside is added to `arrays`."""
    if int(arrays["stamp"]) != meta["stamp"]:
        raise ValueError("its files are from different saves")
    return _model(meta["model"], arrays, np.empty(0))


def retrain_state(old: dict[str, Any]) -> dict[str, Any]:
    """Its hashes were of other settings than today's. Without them the champion is asked."""
    return old | {"seen": "", "design": ""}


def _model(old: dict[str, Any], arrays: Arrays, load: Floats) -> dict[str, Any]:
    def put(array: NDArray[Any]) -> str:
        arrays[key := f"converted{len(arrays)}"] = array
        return key

    if history := old.get("history"):
        values = _array(history["arrays"]["values"], arrays, load)
        history["arrays"]["values"], load = put(values), values[history["columns"].index(LOAD)]
    record = {name: _array(key, arrays, load) for name, key in old["record"].items()}
    none = record["signals"][..., :0]
    # A cutoff matters only for new forecasts, so the start can stand in for it.
    record = {"cutoff": record["start"], "members": none, "spread": none} | record
    reading = old["reading"] or {}
    if reading.pop("literal", "readings" not in reading):  # Its rows were read as they stood.
        reading = {"readings": "interval", "temperature_unit": "degrees"} | reading
    return _spec(old) | {
        "reading": reading,
        "ensemble": _ensemble(old),
        "record": {name: put(array) for name, array in record.items()},
        "history": history,
        "holidays": old.get("holidays") or {},
        "backup": old["backup"] and _model(old["backup"], arrays, load),
    }


def _spec(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has one station in place of a site, no members and no search by weekday."""
    blends = {TEMPERATURE: {old["station"]: 1.0}} if old.get("station") else {}
    members = {name: _spec(one) for name, one in old.get("members", {}).items()}
    return {
        "site": {"location": None, "blends": blends},
        "by_weekday": {},
        **old,
        "members": members,
    }


def _ensemble(old: dict[str, Any]) -> dict[str, Any]:
    """A single model becomes an ensemble of one. Members from other recipes have no stored fit."""
    if "combination" in old:
        others = {name: {"cutoff": None} for name in old["members"]}
        return {**old["combination"], "members": dict.fromkeys(MEMBERS.entries) | others}
    settings = old["config"]["model"]
    own = any(name in [*MEMBERS.entries] for name in settings.get("members", ()))
    if settings["method"] != PARTIALLY_LINEAR or not own:
        settings["members"] = []  # They were passed over then, and would be used now.
    until = pd.Timestamp(old["trained_until"]).tz_convert("UTC")
    grid = WallGrid.covering(until, until, Span.parse(old["step"]), old["timezone"])
    fitted = int(grid.complete_by(pd.DatetimeIndex([until]))[0]) + grid.epoch
    state = old.get("series_model") or {"transform": old["units"], "learners": old["learners"]}
    return {"since": 0, "fitted": fitted, "members": {settings["method"]: state}}


def _array(key: Any, arrays: Arrays, load: Floats) -> NDArray[Any]:
    """The array that `key` names, or describes as packed curves."""
    if isinstance(key, str):
        return arrays[key]
    curves = [
        _unpacked(method, planes, np.dtype(key["type"]), load).reshape(key["shape"])
        for method, planes in zip(key["methods"], arrays[key["packed"]], strict=True)
    ]
    return curves[0] if key["axis"] is None else np.stack(curves, key["axis"])


def _unpacked(method: str, planes: NDArray[Any], kind: np.dtype[Any], load: Floats) -> Floats:
    """A curve was stored as the steps between whole numbers, byte by byte, and the bits that those
    missed. The numbers are its own bits, its places in `load`, or its decimal digits."""
    steps, missed = np.ascontiguousarray(planes.transpose(0, 2, 1)).view("<u8")[..., 0]
    whole = np.cumsum((steps >> 1).astype(np.int64) ^ -(steps & 1).astype(np.int64))
    bits = f"i{kind.itemsize}"
    if method != "bits":
        values = load[whole] if method == "places" else whole / 10 ** int(method)
        whole = values.astype(kind).view(bits)
    return np.asarray(whole ^ missed.astype(np.int64)).astype(bits).view(kind)
