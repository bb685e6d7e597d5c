"""Opening a saved model of any format. `lagwise status` does so without importing any model."""

import json
import pickle
import zipfile
from collections import ChainMap
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.formats import check_format
from lagwise.store.migrations import models

if TYPE_CHECKING:
    from lagwise.forecasting.forecaster import Forecaster

_DAMAGE = (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile, pickle.PickleError)


def load_model(folder: str | Path, *, allow_pickle: bool = False) -> "Forecaster":
    """Open a saved model.

    Args:
        folder: Where `Forecaster.save` wrote it.
        allow_pickle: Needed for a model that is stored as a pickle, which can run code.

    >>> lagwise.train(load, **quick).model.save("model")
    >>> len(lagwise.load_model("model").forecast(load))
    4
    """
    from lagwise.forecasting.forecaster import Forecaster
    from lagwise.forecasting.member import Archive

    folder = Path(folder)
    try:
        with _opened(folder) as (meta, arrays):
            if meta.get("pickles") and not allow_pickle:
                raise InputError(
                    f"The model in {folder} is stored as a pickle, which can run code. "
                    "If you trust it, pass allow_pickle=True."
                )
            objects = (
                pickle.loads((folder / "pickles.pkl").read_bytes()) if meta.get("pickles") else []
            )
            return Forecaster.from_stored(meta["model"], Archive(arrays, objects))
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"The model in {folder} needs {error.name}. Install it.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{folder} holds no whole Lagwise model ({error}). Check the path, or train again."
        ) from error


def stored_record(folder: Path) -> dict[str, Floats]:
    """A saved model's past forecasts and their actuals, as `forecast` and `actual`."""
    with _opened(folder) as (meta, arrays):
        return {name: arrays[meta["model"]["record"][name]] for name in ("actual", "forecast")}


@contextmanager
def _opened(folder: Path) -> Iterator[tuple[dict[str, Any], MutableMapping[str, Any]]]:
    """The model's JSON and its arrays, in the present format."""
    meta = json.loads((folder / "model.json").read_text(encoding="utf-8"))
    check_format(meta["format"], f"The model in {folder}")
    with np.load(folder / "arrays.npz", allow_pickle=False) as stored:
        arrays = ChainMap[str, Any]({}, stored)
        if meta["format"] < 3:
            meta["model"] = models.model(meta, arrays)
        yield meta, arrays
