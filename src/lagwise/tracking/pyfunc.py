"""A forecaster as an MLflow model. Stored models name this module, so it keeps its place."""

import json
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from lagwise.errors import InputError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.frames import series_from_frame
from lagwise.methods import ALL_MODELS, CHRONOS
from lagwise.quantiles import BID, quantile_levels
from lagwise.tracking.trust import open_forecaster


class Predictor:
    """What `mlflow.pyfunc.load_model` wraps."""

    def __init__(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster

    def predict(self, data: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The forecast issued at `params["at"]`, by default after the last load in `data`.

        One that is in doubt also has the columns `fallback` and `warnings`.
        """
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
        try:
            series = series_from_frame(self.forecaster, frame)
            made = self.forecaster.issue(series, (params or {}).get("at") or None)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from error
        marks = made.marks if any(made.marks.values()) else {}
        return made.table.drop(columns="actual").assign(**marks)

    def get_raw_model(self) -> Forecaster:
        return self.forecaster


def _load_pyfunc(path: str) -> Predictor:
    return Predictor(open_forecaster(Path(path)))


def package(saved: Path, folder: Path, run_id: str) -> None:
    """Make `folder` an MLflow model, of the forecaster in `saved`, a folder named `forecaster`."""
    times = [ColSpec("datetime", name) for name in ("issued", "time")]
    stored = json.loads((saved / "model.json").read_text(encoding="utf-8"))["model"]
    levels = quantile_levels(stored["config"]["forecast"].get("quantiles", ()))
    bid = [BID] if stored["config"]["forecast"].get("costs") else []
    values = [ColSpec("double", name) for name in ("forecast", *levels, *bid)]
    marks = [ColSpec("string", name, required=False) for name in ("fallback", "warnings")]
    methods = [
        one["config"]["model"]["method"] for one in (stored, *stored.get("members", {}).values())
    ]
    members = stored["config"]["model"].get("members", ())
    own = "lagwise[pretrained]" if CHRONOS in members else "lagwise"
    packages = dict.fromkeys([own, *(n for one in methods for n in ALL_MODELS.packages(one))])
    # An example would be weeks of load, and MLflow would forecast from it at every save.
    warnings.filterwarnings("ignore", ".*An input example was not provided")
    mlflow.pyfunc.save_model(
        folder,
        loader_module=__name__,
        data_path=str(saved),
        mlflow_model=Model(artifact_path="model", run_id=run_id),
        # No input schema: it would strip the stamps' offsets, and fix the columns' names.
        signature=ModelSignature(
            outputs=Schema([ColSpec("string", "series"), *times, *values, *marks]),
            params=ParamSchema([ParamSpec("at", "string", "")]),
        ),
        pip_requirements=[f"mlflow=={mlflow.__version__}", *map(_requirement, packages)],
    )


@cache
def _requirement(name: str) -> str:
    """A package from where it was installed. Left to infer requirements, MLflow takes 20 s."""
    installed = metadata.distribution(name.partition("[")[0])
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if "url" not in origin:
        return f"{name}=={installed.version}"
    if control := origin.get("vcs_info"):
        return f"{name} @ {control['vcs']}+{origin['url']}@{control['commit_id']}"
    return f"{name} @ {origin['url']}"
