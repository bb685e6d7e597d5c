"""The one interface of an ensemble's members, what they may see, and where they are stored."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.level_shift import LevelShift
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.spec import ModelSpec
from lagwise.progress import Progress, silent
from lagwise.series import LOAD


@dataclass(frozen=True, eq=False)
class AsOfView:
    """A series as it was known at some issue times, each of which is an *origin*.

    `frames` gives each origin just what it may see. `past` and `versions` are quicker, but hold
    later load too, which a member must not read: it stops at each origin's cutoff.

    A covariate that comes in versions stands as it did when its day was forecast. So a row never
    changes afterwards, and a member learns from the kind of weather forecast that it is fed.
    """

    spec: ModelSpec
    origins: Origins
    past: AlignedSeries
    """To learn from."""
    shared: Bools
    """Whether `past` holds, up to the end of each origin's horizon, just what that origin saw."""
    at: Callable[[pd.Timestamp], AlignedSeries]
    """The series as an origin saw it that `past` does not serve."""
    seen: Ints
    """For each origin, the first position not to learn from."""
    since: int = 0
    """The first day to learn from."""
    shift: LevelShift = field(default_factory=LevelShift)
    """How the load's level has moved since the ensemble was fitted."""
    stored: bool = False
    """Whether the ensemble is a finished model, whose members keep their fits until a retrain."""
    peers: Collection["Member"] = ()
    """The members that are asked, which may share their work."""
    results: dict[object, Floats] = field(default_factory=dict, init=False)
    """What one of them has worked out for the others."""
    tables: dict[object, Any] = field(default_factory=dict)
    """What one trial of a search leaves to the next."""
    test_start: int = 0
    """The origins that start before this position are forecast only to learn the errors."""
    progress: Progress = silent
    """For a member that takes long."""

    @classmethod
    def of(cls, spec: ModelSpec, data: Cleaned | AlignedSeries, origins: Origins) -> "AsOfView":
        """What `origins` see of `data`. If that is `Cleaned`, covariates may come in versions."""
        aligned = data.aligned if isinstance(data, Cleaned) else data
        if not isinstance(data, Cleaned) or data.series.vintages is None:
            shared = np.ones(len(origins), dtype=bool)
            return cls(spec, origins, aligned, shared, lambda _: aligned, origins.cutoff)
        last, horizon = origins.issued.max(), Schedule(spec.config.forecast, aligned.grid).horizon
        since = data.series.standing_since(last, data.due)
        newest = pd.Series(since, data.series.frame.index).cummax()
        ends = aligned.grid.times[origins.start + horizon - 1]
        wall = newest.index.tz_convert(aligned.grid.zone).tz_localize(None)
        at = np.maximum.accumulate(wall.to_numpy()).searchsorted(ends.to_numpy(), side="right") - 1
        shared = np.asarray(pd.DatetimeIndex(newest.iloc[np.maximum(at, 0)]) <= origins.issued)
        return cls(spec, origins, data.at(last), shared, data.at, origins.cutoff)

    def __getitem__(self, which: Bools | Ints) -> "AsOfView":
        origins, shared, seen = self.origins[which], self.shared[which], self.seen[which]
        return replace(self, origins=origins, shared=shared, seen=seen)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.spec.config.forecast, self.past.grid)

    def frames(self) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """For each origin its history, and the times from there to the end of its horizon.

        Both are on the local clock, without gaps, and have a column for each covariate: `wind`,
        `known:price` and so on. The history also has `load`.
        """
        origins, whole = self.origins, self._frame(self.past)
        begins = int(np.argmax(self.past.known))
        for number, (start, cutoff) in enumerate(zip(origins.start, origins.cutoff, strict=True)):
            frame = whole if self.shared[number] else self._frame(self.at(origins.issued[number]))
            first = max(self.spec.first_target(self.past, cutoff), begins)
            future = frame.iloc[cutoff : start + self.schedule.horizon]
            yield frame.iloc[first:cutoff], future.drop(columns=LOAD)

    def versions(self, which: Ints | None = None) -> Iterator[tuple[AlignedSeries, Ints]]:
        """The series as the origins `which` saw it, with the numbers of those that saw it so."""
        which = np.arange(len(self.origins)) if which is None else which
        if self.shared[which].any():
            yield self.past, which[self.shared[which]]
        for one in which[~self.shared[which]]:
            yield self.at(self.origins.issued[one]), np.array([one])

    def unshifted(self) -> "AsOfView":
        """With the load moved back to the level at which the ensemble was fitted."""
        back = self.shift.undone().applied

        def moved(series: AlignedSeries) -> AlignedSeries:
            measured, filled, load = map(back, (series.measured, series.filled, series.load))
            return replace(series, measured=measured, filled=filled, load=load)

        return replace(self, past=moved(self.past), at=lambda issued: moved(self.at(issued)))

    def _frame(self, series: AlignedSeries) -> pd.DataFrame:
        blended = self.spec.applied(series).covariates
        columns = {LOAD: series.load} | {name: blended[name] for name in self.spec.reads(series)}
        return pd.DataFrame(columns, index=series.grid.times)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A member's forecasts: a row for each origin, which ends with the steps of its horizon.

    The rows may come in a list, and differ in length as those of `AsOfView.frames` do.
    """

    values: Floats
    quantiles: Mapping[float, Floats] = field(default_factory=dict)
    """By level, if it has its own. Their spread sizes the intervals, as far as it has weight."""
    cause: str = ""
    """Why some rows are NaN. The other members make those forecasts, which are marked."""


@dataclass(eq=False)
class Archive:
    """What a stored model holds beside its JSON. The JSON holds the key of each part."""

    arrays: MutableMapping[str, Any] = field(default_factory=dict)
    objects: list[Any] = field(default_factory=list)
    """They are pickled, and so can run code when the model is opened."""

    def put(self, arrays: Mapping[str, ArrayLike]) -> dict[str, str]:
        """Store each array under a hash of it, so that twins are kept once, and so that the JSON
        of one save finds nothing in the arrays of another."""
        keys = {}
        for name, values in arrays.items():
            array = np.asarray(values)
            content = f"{array.dtype}{array.shape}".encode() + array.tobytes()
            keys[name] = hashlib.sha256(content).hexdigest()[:16]
            self.arrays[keys[name]] = array
        return keys

    def get(self, keys: Mapping[str, str]) -> dict[str, Any]:
        return {name: self.arrays[key] for name, key in keys.items()}

    def put_object(self, value: Any) -> dict[str, int]:
        self.objects.append(value)
        return {"pickle": len(self.objects) - 1}

    def get_object(self, key: Mapping[str, int]) -> Any:
        return self.objects[key["pickle"]]


class Member(Protocol):
    """One way to forecast. Every model is an ensemble of these, perhaps of one.

    A subclass must supply `forecast`; the rest has defaults.

    >>> class Persistence(Member):
    ...     def forecast(self, view):
    ...         rows = [np.full(len(ahead), past["load"].iloc[-1]) for past, ahead in view.frames()]
    ...         return Prediction(rows)
    """

    prior: float = 0.1
    """Its weight until errors arrive, before the weights are scaled to add up to one."""
    learns_as_it_goes: bool = False
    """Whether it keeps no fit. If it does keep one, it gets the load at the level of that fit."""
    across_slots: bool = False
    """Whether it pools the slots of a day, and so sits out steps of a day or more."""
    in_trials: bool = True
    """Whether it takes part in selection and search, which forecast only some of the slots."""
    in_backup: bool = True
    """Whether it takes part in the model without covariates."""

    def learn(self, view: AsOfView) -> None:
        """Fit to what the view's one origin has seen."""
        return None  # noqa: RET501  (an empty body would make it abstract)

    def forecast(self, view: AsOfView) -> Prediction:
        """Forecast all of the view's origins, each from what it has seen."""

    def save(self, archive: Archive) -> dict[str, Any]:
        """What `load` needs, as JSON values. By default the attributes are pickled."""
        return dict(archive.put_object(vars(self))) if vars(self) else {}

    def load(self, state: Mapping[str, Any], archive: Archive) -> None:
        """Take on what `save` gave, in place of learning."""
        vars(self).update(archive.get_object(state) if state else {})

    def explain(self, view: AsOfView) -> dict[frozenset[str], Floats]:
        """Its forecasts by each subset of its groups of inputs, with the rest at their mean."""
        return {}

    def describe(self) -> dict[str, Any]:
        """What a person may want to know of its fit, as JSON values."""
        return {}

    def notes(self) -> list[str]:
        """Any limit that its fit met."""
        return []


def subsets(groups: Collection[str]) -> list[frozenset[str]]:
    return [frozenset(c) for n in range(len(groups) + 1) for c in combinations(groups, n)]
