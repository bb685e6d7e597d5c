"""The pretrained member, and the cache by which it computes each forecast once."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagwise.arrays import Floats
from lagwise.atomic import write_file
from lagwise.errors import InputError, LagwiseError, describe
from lagwise.forecasting.design_matrix import days_kept
from lagwise.forecasting.member import Archive, AsOfView, Member, Prediction
from lagwise.models import chronos
from lagwise.series import LOAD

CONTEXT = 2048
"""The most steps of history that it reads."""
WARM_UP = 28
"""It makes only so many of the forecasts before a test. They give it its first weight."""
BATCH = 8
KEPT_DAYS = 60
"""A cached forecast that has not been asked for so long is deleted."""


class Query(NamedTuple):
    """All that one forecast is made from."""

    load: Floats
    covariates: Floats
    """A row for each, which goes on beyond the load for the `steps` to forecast."""
    steps: int

    def key(self, model: str) -> str:
        sizes = f"{model} {self.covariates.shape} {self.steps}".encode()
        return hashlib.sha256(sizes + self.load.tobytes() + self.covariates.tobytes()).hexdigest()

    def as_input(self) -> dict[str, Any]:
        named = {str(number): row for number, row in enumerate(self.covariates)}
        return {
            "target": self.load,
            "past_covariates": {name: row[: -self.steps] for name, row in named.items()},
            "future_covariates": {name: row[-self.steps :] for name, row in named.items()},
        }


class Chronos2(Member):
    """Chronos-2 as it was pretrained, on the recent load, its ensemble's covariates and days off.

    A stored model holds only the revision of the weights.
    """

    prior = 0.4
    learns_as_it_goes = True
    in_trials = in_backup = False  # It takes too long.
    revision: str | None = None

    def learn(self, view: AsOfView) -> None:
        source = view.spec.config.model.pretrained
        self.revision = chronos.find(source.folder, source.revision).revision

    def forecast(self, view: AsOfView) -> Prediction:
        shape, cause = (len(view.origins), view.schedule.horizon, len(chronos.LEVELS)), ""
        table = np.full(shape, np.nan)
        try:
            for row, quantiles in self._answers(view):
                table[row] = quantiles[-shape[1] :]
        except Exception as error:
            # A forecast that is due goes out without it. A test without it would mislead.
            if not view.stored:
                raise InputError(f"model.members: {describe(error)}") from error
            cause = describe(error)
        low, middle, high = np.moveaxis(table, -1, 0)
        bands = {chronos.LEVELS[0]: low, chronos.LEVELS[-1]: high}
        return Prediction(middle, bands, cause or "It has no recent load to go by.")

    def save(self, archive: Archive) -> dict[str, Any]:
        return self.describe()

    def load(self, state: Mapping[str, Any], archive: Archive) -> None:
        self.revision = state["revision"]

    def describe(self) -> dict[str, Any]:
        return {"revision": self.revision}

    def _answers(self, view: AsOfView) -> Iterator[tuple[int, Floats]]:
        """Each origin's number and quantiles: first those in the cache, then the others."""
        model, done = f"{self.revision} {chronos.library_version()}", 0
        due: dict[int, list[tuple[int, Path, Query]]] = {}
        for row, query in _queries(view):
            path = _cache_folder() / query.key(model)
            try:
                quantiles = np.fromfile(path, "<f4").reshape(query.steps, len(chronos.LEVELS))
                os.utime(path)
            except (OSError, ValueError):
                due.setdefault(query.steps, []).append((row, path, query))
            else:
                yield row, quantiles
        folder, total = view.spec.config.model.pretrained.folder, sum(map(len, due.values()))
        for steps, alike in due.items():
            view.progress("chronos-2", done, total)
            checkpoint = chronos.find(folder, self.revision, hurried=view.stored)
            for batch in (alike[at : at + BATCH] for at in range(0, len(alike), BATCH)):
                made = chronos.predict(checkpoint, [query.as_input() for *_, query in batch], steps)
                for (row, path, _), quantiles in zip(batch, made, strict=True):
                    with suppress(OSError, LagwiseError):  # Then it is only computed again.
                        write_file(path, quantiles.astype("<f4").tobytes(), mode=0o600)
                    yield row, quantiles
                view.progress("chronos-2", done := done + len(batch), total)


def _queries(view: AsOfView) -> Iterator[tuple[int, Query]]:
    """By the origin's number. Gaps in the past are NaN, which the model passes over."""
    past, origins, grid = view.past, view.origins, view.past.grid
    known = view.spec.applied(past).covariate_known
    off = [] if grid.step.above_daily else [past.days.off[past.days.of_position]]
    # A stored model carries no more, and must read what the backtest read.
    context = min(CONTEXT, days_kept(view.spec, grid.step) * grid.per_day)
    rows = np.flatnonzero(origins.start >= view.test_start - WARM_UP * view.schedule.stride)
    for row, (history, future) in zip(rows.tolist(), view[rows].frames(), strict=True):
        history, cutoff = history[-context:], origins.cutoff[row]
        seen, whole = (slice(cutoff - len(history), cutoff + more) for more in (0, len(future)))
        load = np.where(np.isnan(past.measured[seen]), np.nan, history[LOAD]).astype("<f4")
        covariates = [
            np.r_[np.where(known[name][seen], history[name], np.nan), future[name]]
            for name in future
        ]
        covariates += [flags[whole] for flags in off]
        if not np.isnan(load).all():
            yield row, Query(load, np.array(covariates, dtype="<f4"), len(future))


@cache
def _cache_folder() -> Path:
    """Beside the weights, so that it also serves where there is no workspace."""
    from huggingface_hub.constants import HF_ASSETS_CACHE

    folder = Path(HF_ASSETS_CACHE, "lagwise")
    with suppress(OSError):
        for path in folder.iterdir():
            if time.time() - path.stat().st_mtime > KEPT_DAYS * 86400:
                path.unlink()
    return folder
