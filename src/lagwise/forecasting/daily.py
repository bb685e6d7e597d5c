"""The members of `auto`. They keep no fit: each learns from every new day as it forecasts."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lagwise.arrays import Floats
from lagwise.clock.grid import seasons
from lagwise.features.load import LATEST
from lagwise.forecasting.design_matrix import (
    MIN_ROWS,
    DesignMatrix,
    TrainingSet,
    columns_of,
    days_kept,
    params_of,
    training_sets,
)
from lagwise.forecasting.member import AsOfView, Member, Prediction, subsets
from lagwise.forecasting.spec import ModelSpec
from lagwise.forecasting.threads import map_threads
from lagwise.models.drifting import MemberParams, SlotDays, forecast_days
from lagwise.models.pooled import WINDOW, pooled_forecasts
from lagwise.series import LOAD

SMOOTHING = 45
"""Minutes: the deviation of the bell that `Smoothed` averages over."""


class DailyMember(Member):
    """Answers from a training set, which is built once for all such members of an ensemble."""

    learns_as_it_goes = True

    def answer(self, spec: ModelSpec, training: TrainingSet) -> Floats:
        """The forecast of each query, in the unit of `training.y`."""
        raise NotImplementedError

    def forecast(self, view: AsOfView) -> Prediction:
        if type(self) not in view.results:
            peers = {type(one): one for one in (self, *view.peers) if isinstance(one, DailyMember)}
            size = len(view.origins), view.schedule.horizon
            found = {kind: np.full(size, np.nan) for kind in peers.keys() - view.results.keys()}
            for training in training_sets(view):
                for kind, values in found.items():
                    answer = peers[kind].answer(view.spec, training)
                    values.flat[training.place] = training.back(answer)
            view.results.update(found.items())
        return Prediction(view.results[type(self)])


class Steady(DailyMember):
    """A partially linear model for each slot, with an offset that fades over `memory` days."""

    prior = 0.4
    params = MemberParams()

    def answer(
        self, spec: ModelSpec, training: TrainingSet, muted: Sequence[Collection[str]] = ()
    ) -> Floats:
        """With `muted`, a row for each of those: with these groups of inputs at their mean."""
        features, pairs = training.rows.features, training.queries.pairs
        step, per_day, count = pairs.schedule.grid.step, training.per_day, len(training.slots)
        names, bends = [feature.name for feature in features], columns_of(features, ["weather"])
        flags = np.array([feature.flag for feature in features])
        first = max(
            training.first, training.epoch.oldest(round(self.params.rows * days_kept(spec, step)))
        )
        model = params_of(spec, bends)
        per_watt = spec.relevance.sunshine if spec.relevance else 0.0
        relevance = spec.relevance and spec.relevance.along(names, len(bends))
        asked, times = pairs.slot, max(1, len(muted))
        result = np.tile(training.queries.latest, (times, 1))

        def forecast(number: int) -> None:
            slot = training.slots[number]
            own = slice((first - training.first) * count + number, None, count)
            settled, which = training.settled(own), asked == slot
            X = np.ascontiguousarray(training.rows.X[own])  # A slot's rows lie far apart.
            if len(settled) < MIN_ROWS:
                return
            queries = np.tile(training.queries.X[which], (times, 1, 1))
            for copy, groups in zip(queries, muted, strict=False):
                silent = columns_of(features, groups)
                copy[:, silent] = X[settled].mean(0)[silent]
            seen = np.searchsorted(training.rows.pairs.target[own], training.seen[which])
            days = SlotDays(
                X=X,
                y=training.y[own],
                usable=training.usable[own],
                noise_factor=1 + per_watt * training.sunshine[own],
                settled=settled,
                queries=np.concatenate(queries),
                day=np.tile(pairs.target[which] // per_day - first, times),
                seen=np.tile(seen, times),
                flags=flags,
                shift_onsets=np.searchsorted(
                    training.rows.pairs.cutoff[own], training.shift_onsets, side="right"
                ),
                cycle=seasons(step)[-1] // per_day,
            )
            phase = slot / max(1, pairs.slots - 1)
            learned = relevance(phase) if relevance else {}
            made = forecast_days(replace(model, **learned), self.params, days)
            result[:, which] = made.reshape(times, -1)

        map_threads(forecast, np.flatnonzero(np.isin(training.slots, asked)).tolist())
        return result if muted else result[0]

    def explain(self, view: AsOfView) -> dict[frozenset[str], Floats]:
        cases = subsets(groups := view.spec.groups(view.past))
        result = np.empty((len(cases), len(view.origins) * view.schedule.horizon))
        for training in training_sets(view):
            values = self.answer(view.spec, training, [{*groups} - heard for heard in cases])
            result[:, training.place] = training.back(values)
        return dict(zip(cases, result.reshape(len(cases), len(view.origins), -1), strict=True))


class Drifting(Steady):
    """The same, but its whole shape drifts, and each weekday has an offset."""

    prior = 0.2
    params = MemberParams(cost=0.3, huber=0.7, drift=1.0, rows=0.6, weekdays=1.0, evenness=0.65)


class Smoothed(Member):
    """The mean of those two, or of the one that its ensemble has, over neighbouring slots."""

    prior = 0.2
    learns_as_it_goes = across_slots = True
    in_trials = False  # A trial has only some of the slots.

    def forecast(self, view: AsOfView) -> Prediction:
        sources = [one for one in view.peers if isinstance(one, Steady)] or [Steady(), Drifting()]
        mean = np.mean([one.forecast(view).values for one in sources], axis=0)
        width = SMOOTHING / view.past.grid.step.minutes
        return Prediction(gaussian_filter1d(mean, width, mode="nearest"))

    def explain(self, view: AsOfView) -> dict[frozenset[str], Floats]:
        return Steady().explain(view)


class Pooled(DailyMember):
    """One linear model for all slots, which forgets within weeks."""

    prior = 0.2
    across_slots = True

    def answer(self, spec: ModelSpec, training: TrainingSet) -> Floats:
        per_day, queries = training.per_day, training.queries
        day = training.rows.pairs.target / per_day
        # What lies before the epoch's window must not count, or a shorter history would differ.
        recent = slice(int(np.searchsorted(day, training.epoch.start - WINDOW)), None)
        settled, usable = training.settled(recent), training.usable[recent]
        if len(settled) < MIN_ROWS:
            return queries.usual
        rows = training.rows[recent][usable]
        columns = [at for at, feature in enumerate(rows.features) if feature.name != "trend"]
        seen = (
            training.seen // per_day
            if queries.pairs.schedule.within_day
            else training.seen / per_day
        )
        return queries.usual + pooled_forecasts(
            _from_usual(rows)[:, columns],
            training.y[recent][usable] - rows.usual,
            day[recent][usable],
            settled=np.cumsum(usable)[settled] - 1,
            bends=columns_of([rows.features[at] for at in columns], ["weather"]),
            queries=_from_usual(queries)[:, columns],
            seen=seen * 1.0,
            per_day=len(training.slots),
            half_life=params_of(spec).pooled_memory,
        )


class Latest(DailyMember):
    """The slot's latest known load."""

    prior = 0

    def answer(self, spec: ModelSpec, training: TrainingSet) -> Floats:
        return training.queries.latest


class LikeDay(DailyMember):
    """The slot's load on the last day of the same kind."""

    prior = 0

    def answer(self, spec: ModelSpec, training: TrainingSet) -> Floats:
        return training.queries.like_day


def _from_usual(inputs: DesignMatrix) -> Floats:
    """The inputs with load measured from the slot's usual one, so that slots are alike."""
    X = inputs.X.copy()
    for column, feature in enumerate(inputs.features):
        if feature.level_of == LOAD:
            X[:, column] -= inputs.usual + (inputs.base if feature.name == LATEST else 0)
    return X
