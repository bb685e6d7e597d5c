"""Lagwise turns a file of electricity load into tomorrow's forecast.

The names below are the public API, with those that docs/python.md lists. They are imported on
first use, so that `import lagwise` stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lagwise.errors import InputError, LagwiseError

if TYPE_CHECKING:
    from lagwise.api.planning import Plan, plan
    from lagwise.api.projects import (
        adjust,
        adjustments,
        backfill,
        forecast,
        monitor,
        retrain,
        score,
        status,
    )
    from lagwise.api.series import Run, backtest, train
    from lagwise.forecasting.forecaster import Forecaster
    from lagwise.store.saved_models import load_model

__all__ = [
    "Forecaster", "InputError", "LagwiseError", "Plan", "Run", "adjust", "adjustments",
    "backfill", "backtest", "forecast", "load_model", "monitor", "plan", "retrain", "score",
    "status", "train",
]  # fmt: skip

_HOMES = {
    **dict.fromkeys(["Run", "backtest", "train"], "api.series"),
    **dict.fromkeys(["Plan", "plan"], "api.planning"),
    **dict.fromkeys(["adjust", "adjustments", "score", "status"], "api.projects"),
    **dict.fromkeys(["backfill", "forecast", "monitor", "retrain"], "api.projects"),
    "Forecaster": "forecasting.forecaster",
    "load_model": "store.saved_models",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("lagwise")
    if name not in _HOMES:
        raise AttributeError(f"module 'lagwise' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lagwise.{_HOMES[name]}"), name)
