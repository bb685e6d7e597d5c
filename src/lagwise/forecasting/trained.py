"""What a trained model consists of, the load that it carries, and its form on disk.

That is `model.json` and `arrays.npz`. Support vector models need nothing else. Other models add
`pickles.pkl`, which can run code when it is opened, and so is read only on request.
"""

import json
import pickle
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from lagwise.atomic import atomic_path, write_file
from lagwise.clock.grid import Span, grid, seasons
from lagwise.config.project import Config, check_config
from lagwise.config.search import TRAINED
from lagwise.features.site import Site
from lagwise.forecasting.design_matrix import days_kept
from lagwise.forecasting.ensemble import Ensemble, takes_whole_series
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.member import Archive
from lagwise.forecasting.spec import ModelSpec
from lagwise.formats import FORMAT_VERSION
from lagwise.methods.table import is_dotted
from lagwise.models.kernels import Relevance
from lagwise.series import LoadSeries
from lagwise.series.versions import LONG_AGO

CONTEXT_CYCLES = 20
"""Weeks of history, beyond the longest lag, that cleaning and smoothing are given."""


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """An ensemble, with its forecast history and what it knows of its series."""

    name: str
    timezone: str
    step: Span
    labels: Mapping[str, str]
    """The user's names for the load and the covariates."""
    needs: tuple[str, ...]
    """The covariates that must be known for the time to forecast."""
    trained_until: pd.Timestamp
    """The start of the first interval whose load the model has not seen."""
    ensemble: Ensemble
    record: ForecastHistory
    backup: Self | None = None
    """The same spec without covariates, for days when they do not arrive."""
    reading: Mapping[str, Any] | None = None
    """How the training data's stamps were read, for frames in the same layout."""
    history: pd.DataFrame | None = None
    """The load and covariates that a model with members learns from, besides those it is given."""
    holidays: Mapping[str, str] = field(default_factory=dict)
    """A date of each named day among the inputs, by which it is found again if it is renamed."""

    @property
    def spec(self) -> ModelSpec:
        return self.ensemble.spec

    @property
    def config(self) -> Config:
        return self.spec.config

    def write(self, folder: Path) -> None:
        """Write the files. `model.json` comes last, and names the arrays that it belongs to."""
        archive = Archive()
        meta = {"format": FORMAT_VERSION, "model": self._to_stored(archive)}
        with atomic_path(folder / "arrays.npz") as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **archive.arrays)
        if archive.objects:
            meta["pickles"] = True
            write_file(folder / "pickles.pkl", pickle.dumps(archive.objects))
        write_file(folder / "model.json", json.dumps(meta))

    def _to_stored(self, archive: Archive) -> dict[str, Any]:
        ensemble, history = self.ensemble, None
        if _names_a_class(self.spec):
            archive.put_object(None)
        if self.history is not None:
            # As differences, the times of a regular grid compress to nothing.
            seconds = np.diff(pd.DatetimeIndex(self.history.index).as_unit("s").asi8, prepend=0)
            arrays = archive.put({"seconds": seconds, "values": self.history.to_numpy().T.copy()})
            history = {"columns": list(self.history), "arrays": arrays}
        members = {name: member.save(archive) for name, member in ensemble.members.items()}
        return {
            "name": self.name,
            "timezone": self.timezone,
            "step": str(self.step),
            "labels": dict(self.labels),
            "needs": self.needs,
            "trained_until": self.trained_until.isoformat(),
            "reading": self.reading,
            "holidays": self.holidays,
            **spec_settings(self.spec),
            "ensemble": {"since": ensemble.since, "fitted": ensemble.fitted, "members": members},
            "record": archive.put(vars(self.record.compact())),
            "history": history,
            # The backup shares the model's history.
            "backup": self.backup and replace(self.backup, history=None)._to_stored(archive),
        }

    @classmethod
    def from_stored(
        cls, meta: Mapping[str, Any], archive: Archive, history: pd.DataFrame | None = None
    ) -> Self:
        """The model that `write` stored as `meta` and `archive`, in the present format."""
        spec, step, stored = _stored_spec(meta), Span.parse(meta["step"]), meta["ensemble"]
        if _names_a_class(spec) and not archive.objects:
            raise ValueError("it names a class to import")
        ensemble = Ensemble.of(spec, step)
        for name, member in ensemble.members.items():
            member.load(stored["members"][name], archive)
        if own := meta["history"]:
            arrays = archive.get(own["arrays"])
            times = pd.to_datetime(np.cumsum(arrays["seconds"]), unit="s", utc=True).as_unit("us")
            history = pd.DataFrame(arrays["values"].T, times.rename("time"), own["columns"])
        return cls(
            name=meta["name"],
            timezone=meta["timezone"],
            step=step,
            labels=meta["labels"],
            needs=tuple(meta["needs"]),
            trained_until=pd.Timestamp(meta["trained_until"]).tz_convert("UTC"),
            ensemble=replace(ensemble, since=stored["since"], fitted=stored["fitted"], stored=True),
            record=ForecastHistory(**archive.get(meta["record"])),
            backup=meta["backup"] and cls.from_stored(meta["backup"], archive, history),
            reading=meta["reading"],
            history=history,
            holidays=meta["holidays"],
        )


def spec_settings(spec: ModelSpec) -> dict[str, Any]:
    """All that a spec is, as JSON values."""
    return {
        "config": spec.config.model_settings(),
        "inputs": spec.inputs,
        "params": dict(spec.params),
        "site": asdict(spec.site),
        "relevance": spec.relevance and asdict(spec.relevance),
        "members": {name: spec_settings(one) for name, one in spec.members.items()},
        "by_weekday": spec.by_weekday,
    }


def _stored_spec(meta: Mapping[str, Any]) -> ModelSpec:
    location = meta["site"]["location"]
    return ModelSpec(
        config=check_config(meta["config"], "The stored model's config", TRAINED),
        inputs=tuple(meta["inputs"]),
        params=meta["params"],
        site=Site(location and tuple(location), meta["site"]["blends"]),
        relevance=meta["relevance"] and Relevance(**meta["relevance"]),
        members={name: _stored_spec(one) for name, one in meta["members"].items()},
        by_weekday=meta["by_weekday"],
    )


def _names_a_class(spec: ModelSpec) -> bool:
    """Importing what a file names runs code, as a pickle does, and so counts as one."""
    return any(is_dotted(one.config.model.method) for one in spec.parts)


def needed(frame: pd.DataFrame, spec: ModelSpec, step: Span, until: pd.Timestamp) -> pd.DataFrame:
    """`frame` without the rows that no forecast from `until` on has any use for."""
    if not spec.config.members and takes_whole_series(spec.config):
        return frame
    lags = [lag for one in spec.parts for lag in one.lags]
    steps = max(lags, default=0) + CONTEXT_CYCLES * seasons(step)[-1]
    if spec.config.members:
        steps += days_kept(spec, step) * step.per_day
    return frame.iloc[max(0, int(frame.index.searchsorted(until)) - steps) :]


def open_since(until: pd.Timestamp, step: Span) -> pd.Timestamp:
    """From when on the load that is given goes before the model's own: four weeks, or years."""
    return until - pd.Timedelta(minutes=4 * seasons(step)[-1] * step.minutes)


def continuing(history: pd.DataFrame, series: LoadSeries, recent: pd.Timestamp) -> LoadSeries:
    """`series` with the model's own `history` before `recent`, and before the series begins.

    So older load that was changed reaches a model only through a retrain.
    """
    frame, vintages, step = series.frame, series.vintages, series.step
    values = history.reindex(columns=frame.columns).to_numpy(dtype=float, copy=True)
    for column, begins in enumerate(frame.index[frame.notna().to_numpy().argmax(axis=0)]):
        values[history.index >= max(recent, begins), column] = np.nan
    own = pd.DataFrame(values, history.index, frame.columns)[~np.isnan(values).all(axis=1)]
    times = grid(min([*own.index[:1], frame.index[0]]), frame.index[-1], step, series.timezone)
    # Stamps that lie on another grid than the history's cannot continue it.
    if own.empty or frame.index[0] not in times:
        return series
    if vintages is not None:
        kept = own[own.columns.intersection(vintages.columns)].dropna(how="all").rename_axis("time")
        others = vintages[~vintages["time"].isin(kept.index)]
        vintages = pd.concat([kept.reset_index().assign(issued=LONG_AGO), others])
    first, other = (each.reindex(times).to_numpy(dtype=float) for each in (own, frame))
    frame = pd.DataFrame(np.where(np.isnan(first), other, first), times.rename("time"), own.columns)
    return replace(series, frame=frame, vintages=vintages)
