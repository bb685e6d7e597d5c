"""A trained model on disk: `model.json` and `arrays.npz`.

Support vector models need nothing else. Other models add `pickles.pkl`, which can run code
when it is opened, and so is read only on request.
"""

import json
import pickle
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lagwise.atomic import atomic_path, write_file
from lagwise.clock.span import Span
from lagwise.config.project import check_config
from lagwise.config.search import TRAINED
from lagwise.errors import InputError
from lagwise.features.scaling import Scaling
from lagwise.features.site import Site
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.design import Design
from lagwise.forecasting.learner import Learner
from lagwise.forecasting.packing import pack, stored_array
from lagwise.forecasting.record import Record
from lagwise.forecasting.single import regression_for
from lagwise.forecasting.strategies import Strategy
from lagwise.forecasting.trained import TrainedModel
from lagwise.forecasting.units import Units
from lagwise.forecasting.whole_series import WholeSeries
from lagwise.formats import FORMAT_VERSION, check_format
from lagwise.methods import ALL_MODELS
from lagwise.methods.table import is_dotted
from lagwise.models.protocols import AdaptedEstimator, StoredAsArrays, as_regressor
from lagwise.models.relevance import Relevance
from lagwise.series import LOAD, TEMPERATURE

_DAMAGE = (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile, pickle.PickleError)
Model = TypeVar("Model", bound=TrainedModel)


class _Parts:
    """What does not fit in JSON. Each part is stored under a name that the JSON holds."""

    def __init__(self, arrays: Any = None, objects: list[Any] | None = None) -> None:
        self.arrays = {} if arrays is None else arrays
        self.objects = objects or []
        self.load = np.empty(0)
        """That of the model's history, once it is stored or read. Other curves may repeat it."""

    def put(self, arrays: dict[str, Any]) -> dict[str, str]:
        keys = {name: f"a{len(self.arrays) + number}" for number, name in enumerate(arrays)}
        self.arrays |= {keys[name]: np.asarray(array) for name, array in arrays.items()}
        return keys

    def put_curves(self, array: Any, axis: int | None = None) -> Any:
        """An array of floats that is one curve, or one for each place along `axis`."""
        if array.dtype.kind != "f" or not array.size:
            return self.put({"": array})[""]
        curves = array[None] if axis is None else np.moveaxis(array, axis, 0)
        methods, planes = zip(*(pack(curve.ravel(), self.load) for curve in curves), strict=True)
        stack = np.stack(planes)
        twins = (key for key, other in self.arrays.items() if np.array_equal(other, stack))
        key = next(twins, None) or self.put({"": stack})[""]
        layout = {"shape": curves.shape[1:], "axis": axis, "type": array.dtype.name}
        return {"packed": key, "methods": methods, **layout}

    def get(self, keys: dict[str, Any]) -> dict[str, Any]:
        return {name: stored_array(key, self.arrays, self.load) for name, key in keys.items()}

    def put_object(self, value: Any) -> dict[str, int]:
        self.objects.append(value)
        return {"pickle": len(self.objects) - 1}


def write_model(model: TrainedModel, folder: Path) -> None:
    """Write `model` into `folder`. `model.json` comes last, and names the arrays it belongs to."""
    parts = _Parts()
    meta = {"format": FORMAT_VERSION, "model": _pack(model, parts)}
    meta["stamp"] = stamp = int(pd.util.hash_array(np.array([json.dumps(meta)], dtype=object))[0])
    with atomic_path(folder / "arrays.npz") as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, stamp=np.uint64(stamp), **parts.arrays)
    if parts.objects:
        meta["pickles"] = True
        write_file(folder / "pickles.pkl", pickle.dumps(parts.objects))
    write_file(folder / "model.json", json.dumps(meta))


def read_model(kind: type[Model], folder: Path, *, allow_pickle: bool) -> Model:
    try:
        meta = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        check_format(meta["format"], f"The model in {folder}")
        objects = None
        if meta.get("pickles"):
            if not allow_pickle:
                raise InputError(
                    f"The model in {folder} is stored as a pickle, which can run code. "
                    "If you trust it, pass allow_pickle=True."
                )
            objects = pickle.loads((folder / "pickles.pkl").read_bytes())
        with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
            if int(arrays["stamp"]) != meta["stamp"]:
                raise ValueError("its files are from different saves")
            return _unpack(kind, meta["model"], _Parts(arrays, objects))
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"The model in {folder} needs {error.name}. Install it.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{folder} holds no whole Lagwise model ({error}). Check the path, or train again."
        ) from error


def _pack(model: TrainedModel, parts: _Parts) -> dict[str, Any]:
    design, strategy = model.design, model.strategy
    history = _pack_history(model.history, parts)
    meta = {
        "name": model.name,
        "timezone": model.timezone,
        "step": str(model.step),
        "labels": dict(model.labels),
        "needs": model.needs,
        "trained_until": model.trained_until.isoformat(),
        "reading": model.reading,
        "as_issued": model.as_issued,
        "holidays": model.holidays,
        **design_settings(design),
        "record": {
            name: parts.put_curves(array, 2 if array.ndim == 3 else None)
            for name, array in asdict(model.record).items()
        },
        # The backup shares the model's history.
        "backup": model.backup and _pack(replace(model.backup, history=None), parts),
    }
    if isinstance(strategy, Combination):
        if any(is_dotted(one.config.model.method) for one in design.members.values()):
            parts.put_object(None)  # Importing what a file names runs code, as a pickle does.
        counted = {"since": strategy.since, "fitted": strategy.fitted}
        return meta | {"combination": counted, "history": history}
    if isinstance(strategy, WholeSeries):
        return meta | {"series_model": parts.put_object(strategy.model)}
    method = design.config.model.method
    learners = {key: _pack_learner(one, method, parts) for key, one in strategy.learners.items()}
    return meta | {"units": asdict(strategy.units), "learners": learners}


def design_settings(design: Design) -> dict[str, Any]:
    """All that a design is, as JSON values."""
    return {
        "config": design.config.model_settings(),
        "inputs": design.inputs,
        "params": dict(design.params),
        "site": asdict(design.site),
        "relevance": design.relevance and asdict(design.relevance),
        "members": {name: design_settings(one) for name, one in design.members.items()},
        "by_weekday": design.by_weekday,
    }


def _pack_history(history: pd.DataFrame | None, parts: _Parts) -> dict[str, Any] | None:
    if history is None:
        return None
    # As differences, the times of a regular grid compress to nothing.
    seconds = np.diff(pd.DatetimeIndex(history.index).as_unit("s").asi8, prepend=0)
    arrays = parts.put({"seconds": seconds}) | {"values": parts.put_curves(history.to_numpy().T, 0)}
    parts.load = history[LOAD].to_numpy()
    return {"columns": list(history), "arrays": arrays}


def _pack_learner(learner: Learner, method: str, parts: _Parts) -> dict[str, Any]:
    inputs, target = learner.inputs, learner.target
    # One array for all the small ones: opening a member of the archive costs more than reading it.
    columns = [
        [*inputs.offset, target.offset],
        [*inputs.scale, target.scale],
        [*learner.typical, 0],
    ]
    scaling = parts.put({"scaling": np.array(columns, dtype=float)})
    regressor = learner.regressor
    own = regressor.estimator if isinstance(regressor, AdaptedEstimator) else regressor
    if is_dotted(method) or not isinstance(own, StoredAsArrays):
        return scaling | {"regressor": parts.put_object(own)}
    meta, arrays = own.to_arrays()
    return scaling | {"regressor": {"meta": meta, "arrays": parts.put(arrays)}}


def _unpack_design(meta: dict[str, Any], parts: _Parts) -> Design:
    config = check_config(meta["config"], "The stored model's config", TRAINED)
    relevance = meta["relevance"] and Relevance(**meta["relevance"])
    members = {name: _unpack_design(one, parts) for name, one in meta.get("members", {}).items()}
    if not parts.objects and any(is_dotted(one.config.model.method) for one in members.values()):
        raise ValueError("a member names a class to import")
    chosen = tuple(meta["inputs"]), meta["params"], _unpack_site(meta)
    return Design(config, *chosen, relevance, members, meta.get("by_weekday", {}))


def _unpack_site(meta: dict[str, Any]) -> Site:
    if site := meta.get("site"):
        return Site(site["location"] and tuple(site["location"]), site["blends"])
    return Site(blends={TEMPERATURE: {meta["station"]: 1.0}} if meta["station"] else {})


def _unpack_history(meta: dict[str, Any], parts: _Parts) -> pd.DataFrame:
    arrays = parts.get(meta["arrays"])
    times = pd.to_datetime(np.cumsum(arrays["seconds"]), unit="s", utc=True).as_unit("us")
    parts.load = arrays["values"][meta["columns"].index(LOAD)]
    return pd.DataFrame(arrays["values"].T, times.rename("time"), meta["columns"])


def _unpack(
    kind: type[Model], meta: dict[str, Any], parts: _Parts, history: pd.DataFrame | None = None
) -> Model:
    history = _unpack_history(meta["history"], parts) if meta.get("history") else history
    design, record = _unpack_design(meta, parts), parts.get(meta["record"])
    record.setdefault("members", record["signals"][..., :0])
    strategy: Strategy
    if "combination" in meta:
        if not design.config.combined:
            raise ValueError("its config has no members")
        strategy = Combination(design, **meta["combination"])
    elif "series_model" in meta:
        strategy = WholeSeries(design)
        strategy.model = parts.objects[meta["series_model"]["pickle"]]
    else:
        strategy = regression_for(design)
        strategy.units = Units(**meta["units"] | {"like_load": tuple(meta["units"]["like_load"])})
        strategy.learners = {
            int(key): _unpack_learner(one, design.config.model.method, parts)
            for key, one in meta["learners"].items()
        }
    return kind(
        name=meta["name"],
        timezone=meta["timezone"],
        step=Span.parse(meta["step"]),
        labels=meta["labels"],
        needs=tuple(meta["needs"]),
        trained_until=pd.Timestamp(meta["trained_until"]).tz_convert("UTC"),
        strategy=strategy,
        record=Record(**record),
        backup=meta["backup"] and _unpack(kind, meta["backup"], parts, history),
        reading=meta["reading"],
        history=history,
        as_issued=meta.get("as_issued", "combination" in meta),
        holidays=meta.get("holidays"),
    )


def _unpack_learner(meta: dict[str, Any], method: str, parts: _Parts) -> Learner:
    stored = meta["regressor"]
    if "pickle" in stored:
        regressor = parts.objects[stored["pickle"]]
    elif is_dotted(method):  # Importing what a file names would run code, as a pickle does.
        raise ValueError(f"it holds no {method}")
    else:
        regressor = ALL_MODELS.load(method).from_arrays(stored["meta"], parts.get(stored["arrays"]))
    offset, scale, typical = parts.arrays[meta["scaling"]]
    inputs, target = Scaling(offset[:-1], scale[:-1]), Scaling(offset[-1], scale[-1])
    return Learner(as_regressor(regressor), inputs, target, typical[:-1])
