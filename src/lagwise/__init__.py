"""Lagwise turns a file of electricity load into tomorrow's forecast.

The names below are the public API, with those that docs/python.md lists. They are imported on
first use, so that `import lagwise` stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lagwise.errors import InputError, LagwiseError

if TYPE_CHECKING:
    from lagwise.api import backtest, train
    from lagwise.forecasting.forecaster import Forecaster
    from lagwise.forecasting.storage import load_model
    from lagwise.pipeline.run import Run

__all__ = ["Forecaster", "InputError", "LagwiseError", "Run", "backtest", "load_model", "train"]

_HOMES = {
    "backtest": "api",
    "train": "api",
    "Forecaster": "forecasting.forecaster",
    "load_model": "forecasting.storage",
    "Run": "pipeline.run",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("lagwise")
    if name not in _HOMES:
        raise AttributeError(f"module 'lagwise' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lagwise.{_HOMES[name]}"), name)
