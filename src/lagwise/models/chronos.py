"""Chronos-2 (Ansari et al. 2025) through its makers' library, and where its weights are found."""

import hashlib
import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagwise.arrays import Floats
from lagwise.errors import Failure, InputError, attempt
from lagwise.outages import within

NAME, LIBRARY = "amazon/chronos-2", "chronos-forecasting"
FILES = ("config.json", "model.safetensors")
LEVELS = (0.1, 0.5, 0.9)
HURRIED_SECONDS, RETRY_SECONDS = 60, 600
"""How long a forecast waits for a download, and how long a failed one stands for all series."""
_loading = threading.Lock()


class Checkpoint(NamedTuple):
    folder: Path
    revision: str
    """The hub's commit; for a folder of the user's, a hash of the files."""


def library_version() -> str:
    """That of the makers' library. Call it first: the hub's client reads its settings on import."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    try:
        return metadata.version(LIBRARY)
    except metadata.PackageNotFoundError:
        raise InputError('chronos-2 needs an extra: pip install ".[pretrained]"') from None


def find(folder: str | None, revision: str | None, *, hurried: bool = False) -> Checkpoint:
    """The weights in `folder`, or else the hub's. It is called only if this machine lacks them."""
    library_version()
    if folder:
        return _in_folder(Path(folder), revision)
    with suppress(OSError, ValueError):
        return _from_hub(revision, local_files_only=True)
    period = time.monotonic() // RETRY_SECONDS
    found = _download_briefly(revision, period) if hurried else attempt(_from_hub, revision)
    if isinstance(found, Failure):
        cause = found.message.splitlines()[0].split(". ")[0].rstrip(".")
        raise InputError(
            f"The weights of {NAME} could not be downloaded ({cause}). "
            "Try again, or name a folder with them as model.pretrained.folder."
        )
    return found


def predict(checkpoint: Checkpoint, inputs: Sequence[Mapping[str, Any]], steps: int) -> Floats:
    """The quantiles of `LEVELS`, by input, step and level. The inputs do not inform each other."""
    with _loading:
        pipeline = _pipeline(checkpoint)
    quantiles, _ = pipeline.predict_quantiles(inputs, steps, quantile_levels=list(LEVELS))
    return np.array([one[0].numpy() for one in quantiles])


def _from_hub(revision: str | None, **options: Any) -> Checkpoint:
    from huggingface_hub import hf_hub_download

    for name in FILES:
        folder = Path(hf_hub_download(NAME, name, revision=revision, **options)).parent
        revision = folder.name
    return Checkpoint(folder, folder.name)


@lru_cache(maxsize=4)
def _download_briefly(revision: str | None, period: float) -> Checkpoint | Failure:
    return attempt(within, HURRIED_SECONDS, partial(_from_hub, revision), "The hub")


def _in_folder(folder: Path, revision: str | None) -> Checkpoint:
    try:
        found = _hash(*((folder / name, (folder / name).stat().st_mtime_ns) for name in FILES))
    except OSError as error:
        raise InputError(f"model.pretrained.folder: {error.filename}: {error.strerror}.") from None
    if revision not in (None, found):
        raise InputError(f"{folder} has other weights than the model was trained with. Retrain it.")
    return Checkpoint(folder, found)


@lru_cache(maxsize=4)
def _hash(*files: tuple[Path, int]) -> str:
    """Of the files, each with the time of its last change."""
    whole = hashlib.sha256()
    for path, _ in files:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()[:40]


@lru_cache(maxsize=1)
def _pipeline(checkpoint: Checkpoint) -> Any:
    import torch
    from chronos import Chronos2Pipeline
    from transformers.utils import logging

    device = torch.accelerator.current_accelerator(check_available=True) or "cpu"
    with ExitStack() as stack:
        if logging.is_progress_bar_enabled():  # Loading takes a moment, and would draw its own.
            logging.disable_progress_bar()
            stack.callback(logging.enable_progress_bar)
        return Chronos2Pipeline.from_pretrained(str(checkpoint.folder), device_map=device)
