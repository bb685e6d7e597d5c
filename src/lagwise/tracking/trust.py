"""Which models from MLflow may run code here. Others than the project's owner can write to it.

A model runs code if it is a pickle, or if its spec names a class: that is imported and called
with the spec's arguments at the next refit or retrain.
"""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.methods import ALL_MODELS, MODELS
from lagwise.methods.table import is_dotted
from lagwise.models.protocols import StoredAsArrays
from lagwise.store.projects import remembered
from lagwise.store.saved_models import load_model

DATA = "data/forecaster"
"""Where, in the MLflow model's folder, `lagwise.load_model` finds the forecaster."""
_SWITCHES = ("MLFLOW_ALLOW_MODEL_CODE_EXECUTION", "MLFLOW_ALLOW_PICKLE_DESERIALIZATION")


def open_forecaster(folder: Path) -> Forecaster:
    """Support vector models are no pickles. MLflow's own switches can refuse the rest."""
    off = [name for name in _SWITCHES if os.environ.get(name, "1").lower() not in ("true", "1")]
    try:
        return load_model(folder, allow_pickle=not off)
    except InputError as error:
        if off and (folder / "pickles.pkl").exists():
            raise type(error)(f"The model is a pickle, which {off[0]} forbids.") from None
        raise


def vet(folder: Path, what: str, project: str, config: Config | None) -> None:
    """Refuse the model in `folder` if it can run code that the project has not asked for.

    The project asks in `config`, and in the config that it was last trained with.
    """
    try:
        stored = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        pickled, classes = bool(stored.get("pickles")), set(_classes_of(stored["model"]))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{what} is no whole Lagwise model. Train again, or roll back.") from None
    if not pickled and not classes:
        return
    own = [each for each in (config, remembered(project)) if each]
    allowed = own[0].operations.allow_pickle if own else None
    if allowed or (allowed is None and any(map(_names_a_pickle, own))):
        return
    foreign = classes.difference(*(_classes_in(each.model_settings()) for each in own))
    if pickled or foreign:
        why = "is a pickle" if pickled else f"names the class {min(foreign)}"
        raise InputError(
            f"{what} {why}, which can run code, and the project's config does not allow that. "
            "If you trust all who can write to MLflow, set operations.allow_pickle to true. "
            "Or else roll back, or train again."
        )


def _names_a_pickle(config: Config) -> bool:
    """Whether its model, or that of one of its members, is stored as one."""
    methods = (one.model.method for one in (config, *other_members(config).values()))
    return any(
        method in ALL_MODELS.entries
        or is_dotted(method)
        or not issubclass(ALL_MODELS.load(method), StoredAsArrays)
        for method in methods
        if method not in MODELS.entries
    )


def _classes_of(spec: dict[str, Any]) -> Iterator[str]:
    yield from _classes_in(spec["config"])
    yield from _dotted([spec.get("params"), spec.get("by_weekday")])
    for part in filter(None, (*spec.get("members", {}).values(), spec.get("backup"))):
        yield from _classes_of(part)


def _classes_in(settings: dict[str, Any]) -> Iterator[str]:
    return _dotted([settings.get(stage) for stage in ("select", "model", "search")])


def _dotted(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _dotted(part)
    elif isinstance(value, str) and is_dotted(value):
        yield value
