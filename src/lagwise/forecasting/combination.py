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
from lagwise.errors import InputError
from lagwise.forecasting.daily_rows import Inputs, Lesson, lessons
from lagwise.forecasting.design import Design
from lagwise.forecasting.direct import Pairs
from lagwise.forecasting.epochs import Epoch, epochs
from lagwise.forecasting.members import LEARNERS, MAX_PAIRS, days_kept
from lagwise.forecasting.mixing import mix_weights
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.single import single_for
from lagwise.forecasting.units import Units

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

    def forecasts(self, sight: Sight, *, thin: bool = False) -> Floats:
        """By origin, lead and member. With `thin`, NaN but at the validation's slots."""
        return self.answer(self.lessons(sight, thin=thin), sight, thin=thin)

    def answer(self, given: Iterable["Taught"], sight: Sight, *, thin: bool = False) -> Floats:
        """`forecasts`, from lessons that were made for the same inputs."""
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
            found[name] = self._refitted(self.design.members[name], sight)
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

    def lessons(self, sight: Sight, *, thin: bool = False) -> Iterator["Taught"]:
        design, schedule = self.design, sight.schedule
        aligned, seen = sight.past.with_station(design.station), self._seen(sight)
        rows, horizon = days_kept(design, aligned.grid.step), schedule.horizon
        sample = design.config.validation.slots if thin else None
        for epoch, units, origins in self._stretches(aligned, seen, rows, thin=thin):
            for some in np.array_split(origins, -(-len(origins) * horizon // MAX_PAIRS)):
                asked, places = [], []
                for view, own in sight.views(some):
                    pairs = Pairs.of(schedule, sight.origins[own])
                    wanted, view = pairs.sampled(sample), view.with_station(design.station)
                    asked.append(Inputs.of(design, units, units.view(view), pairs[wanted]))
                    places.append((own[:, None] * horizon + np.arange(horizon)).ravel()[wanted])
                queries, place = Inputs.joined(asked), np.concatenate(places)
                first, until = epoch.oldest(rows), seen[place // horizon]
                for lesson, which in lessons(design, units, aligned, epoch, first, queries, until):
                    yield Taught(lesson, units, place[which])

    def _seen(self, sight: Sight) -> Ints:
        """For each origin, the first position that the members have not learned from."""
        grid, cutoff = sight.schedule.grid, sight.origins.cutoff
        every, fitted = Span.parse(self.design.config.refit).in_steps(grid.step), self.fitted
        if every <= grid.per_day:
            return cutoff
        fitted -= grid.epoch
        return np.maximum(fitted + (cutoff - fitted) // every * every, 1)

    def _stretches(
        self, aligned: AlignedSeries, seen: Ints, rows: int, *, thin: bool
    ) -> Iterator[tuple[Epoch, Units, Ints]]:
        """Each epoch's origins, split where the logarithm stops suiting the load."""
        per_day, log = aligned.grid.per_day, self.design.config.features.transform == "log"
        since = (self.since - aligned.grid.epoch) // per_day
        days = seen // per_day
        # Trials only compare, so one factor may serve them all.
        whole = [(Epoch(since, int(days[0]), int(days[-1]) + 1), np.full(len(days), True))]
        for epoch, inside in (
            whole if thin and days[-1] - days[0] < rows / 2 else epochs(since, days, rows)
        ):
            origins, first = np.flatnonzero(inside), epoch.oldest(rows) * per_day
            stop = min(max(epoch.start, since + 1) * per_day, int(seen[origins[0]]))
            targets = first + np.flatnonzero(aligned.trainable[first:stop])
            units = Units.learn(aligned, targets, log=log) if len(targets) else Units(None, ())
            low = np.r_[0, np.cumsum(aligned.measured < (units.floor or -np.inf))]
            sunk = low[seen[origins]] - low[max(stop, 0)] > per_day // 8
            for chosen, own in ((units, ~sunk), (replace(units, floor=None), sunk)):
                if own.any():
                    yield epoch, chosen, origins[own]

    def _refitted(self, design: Design, sight: Sight) -> Floats:
        """Another recipe's model, fitted at its own `backtest.refit`, counted from the epoch."""
        grid, seen = sight.schedule.grid, self._seen(sight)
        every = Span.parse(design.config.refit).in_steps(grid.step)
        rows, since = days_kept(self.design, grid.step), (self.since - grid.epoch) // grid.per_day
        cutoffs = seen.copy()
        for epoch, inside in epochs(since, seen // grid.per_day, rows):
            if epoch.start > since:
                cutoffs[inside] -= (seen[inside] - epoch.start * grid.per_day) % every
        own = Span.parse(design.config.backtest.window or 0).in_steps(grid.step)
        window = min(own or rows * grid.per_day, rows * grid.per_day)
        design = replace(design, config=design.config.updated({"backtest.window": window}))
        result = np.empty((len(seen), sight.schedule.horizon))
        for cutoff in np.unique(cutoffs).tolist():
            model = single_for(design)
            try:
                model.fit(sight.past, cutoff, start=cutoff)
            except InputError as error:
                raise InputError(f"model.members: {design.config.recipe}: {error}") from None
            for view, which in sight.views(np.flatnonzero(cutoffs == cutoff)):
                result[which] = model.predict(view, sight.origins[which])
        return result

    @property
    def notes(self) -> list[str]:
        return []

    def describe(self) -> dict[str, Any]:
        return {"members": [member.name for member in self.design.config.model.members]}


@dataclass(frozen=True, eq=False)
class Taught:
    lesson: Lesson
    units: Units
    place: Ints
    """Of each query, among all pairs of origin and lead."""

    def back(self, values: Floats) -> Floats:
        return self.units.back(self.lesson.queries.base + values)
