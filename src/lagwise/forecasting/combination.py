"""The strategy of a model with members. It keeps no fit: it learns whenever it forecasts."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.clock.span import Span
from lagwise.forecasting.design import Design
from lagwise.forecasting.members import LEARNERS, days_kept
from lagwise.forecasting.mixing import mix_weights
from lagwise.forecasting.refitted import refitted_forecasts
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.teaching import Taught, plan_lessons

PRIOR = {"steady": 0.4, "drifting": 0.2, "smoothed": 0.2, "pooled": 0.2, "latest": 0, "like-day": 0}
"""Before any error has arrived. Another recipe's model starts with `OTHERS`."""
OTHERS = 0.1
BY_SLOT = ("steady", "drifting")
LEADS = 24
"""About this many leads stand for all in setting the weights."""
THIN_WEIGHTS = 40
"""How often a trial sets the weights."""
SMOOTHING = 45
"""Minutes: the deviation of the bell that `smoothed` averages over."""


@dataclass(eq=False)
class Combination:
    design: Design
    since: int = 0
    """The first position that could be learned from, counted from 1970."""
    fitted: int = 0
    """The cutoff from which `backtest.refit` counts, also from 1970."""

    def fit(self, aligned: AlignedSeries, cutoff: int, *, start: int | None = None) -> None:
        self.design.training_targets(aligned, cutoff)  # Refuses a history with nothing to learn.
        self.since = int(np.argmax(self.design.teachable(aligned))) + aligned.grid.epoch
        self.fitted = cutoff + aligned.grid.epoch

    def names(self, step: Span, *, thin: bool = False) -> list[str]:
        """The members that mean something at `step`; with `thin`, on a few slots."""
        across = () if step.unit == "minute" and not thin else ("smoothed", "pooled")
        named = [member.name for member in self.design.config.model.members]
        own = [name for name in named if name in PRIOR and name not in across]
        return [*own, *(() if thin else self.design.members)] or ["steady"]

    def weights(
        self,
        errors: Floats,
        targets: Ints,
        cutoffs: Ints,
        schedule: Schedule,
        *,
        thin: bool = False,
    ) -> Floats:
        """By cutoff and member, from `errors` by forecast, lead and member."""
        names = self.names(schedule.grid.step, thin=thin)
        prior = np.array([PRIOR.get(name, OTHERS) for name in names], dtype=float)
        prior = prior / prior.sum() if prior.any() else np.full(len(names), 1 / len(names))
        # Weights move slowly, and neighbouring leads err alike.
        every = max(1, len(cutoffs) // THIN_WEIGHTS) if thin else 1
        leads = slice(None, None, 1 if thin else max(1, schedule.horizon // LEADS))
        errors, targets = errors[:, leads], targets[:, leads]
        weights = mix_weights(errors, targets, cutoffs[::every], prior, schedule.stride)
        return np.repeat(weights, every, axis=0)[: len(cutoffs)]

    def forecasts(self, sight: Sight) -> Floats:
        """By origin, lead and member."""
        return self.answer(self.lessons(sight), sight)

    def answer(self, given: Iterable[Taught], sight: Sight, *, thin: bool = False) -> Floats:
        """`forecasts` from lessons of the same inputs; with `thin`, NaN but at a few slots."""
        schedule = sight.schedule
        names, shape = self.names(schedule.grid.step, thin=thin), (len(sight.origins), -1)
        needed = {*names, *(BY_SLOT if "smoothed" in names and not {*BY_SLOT} & {*names} else ())}
        found = {name: np.full(len(sight.origins) * schedule.horizon, np.nan) for name in needed}
        for taught in given:
            queries = taught.lesson.queries
            values = {"latest": queries.latest, "like-day": queries.like_day}
            values |= {n: LEARNERS[n](self.design, taught.lesson) for n in needed & {*LEARNERS}}
            for name in needed & {*values}:
                found[name][taught.place] = taught.back(values[name])
        found = {name: values.reshape(shape) for name, values in found.items()}
        if "smoothed" in names:
            mean = np.mean([found[name] for name in BY_SLOT if name in found], axis=0)
            width = SMOOTHING / schedule.grid.step.minutes
            found["smoothed"] = gaussian_filter1d(mean, width, mode="nearest")
        for name in needed & {*self.design.members}:
            found[name] = refitted_forecasts(
                self.design.members[name],
                sight,
                *self._reach(sight),
                days_kept(self.design, schedule.grid.step),
            )
        return np.stack([found[name] for name in names], axis=-1)

    def predict(self, aligned: AlignedSeries, origins: Origins) -> Floats:
        """The steady member's forecast alone."""
        sight = Sight.of(aligned, origins, self.design.config.forecast)
        return np.asarray(self.explained(sight, [()])[0])

    def explained(self, sight: Sight, muted: Sequence[Collection[str]]) -> Floats:
        """The steady member's forecasts, with each of `muted` at typical values in turn."""
        result = np.empty((len(muted), len(sight.origins) * sight.schedule.horizon))
        for taught in self.lessons(sight):
            values = LEARNERS["steady"](self.design, replace(taught.lesson, muted=muted))
            result[:, taught.place] = taught.back(values)
        return result.reshape(len(muted), len(sight.origins), -1)

    def lessons(self, sight: Sight, *, thin: bool = False) -> Iterator[Taught]:
        return plan_lessons(self.design, sight, *self._reach(sight), thin=thin)

    def _reach(self, sight: Sight) -> tuple[int, Ints]:
        """The first day to learn from, and for each origin the first position not to."""
        grid, seen = sight.schedule.grid, sight.origins.cutoff
        every, fitted = (
            Span.parse(self.design.config.refit).in_steps(grid.step),
            self.fitted - grid.epoch,
        )
        if every > grid.per_day:
            seen = np.maximum(fitted + (seen - fitted) // every * every, 1)
        return (self.since - grid.epoch) // grid.per_day, seen

    @property
    def notes(self) -> list[str]:
        return []

    def describe(self) -> dict[str, Any]:
        return {"members": [member.name for member in self.design.config.model.members]}
