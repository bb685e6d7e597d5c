"""The members that learn daily. Each forecasts a lesson's queries, in the models' unit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lagwise.arrays import Floats
from lagwise.clock.span import Span, seasons
from lagwise.features.load import LATEST
from lagwise.forecasting.daily_rows import Inputs, Lesson
from lagwise.forecasting.design import Design
from lagwise.forecasting.learner import build_regressor
from lagwise.forecasting.regression import MIN_ROWS, columns_of
from lagwise.forecasting.threads import map_threads
from lagwise.models.drifting import DRIFTING, STEADY, SlotDays, Temper, forecast_days
from lagwise.models.pooled import WINDOW, pooled_forecasts
from lagwise.options import check_options
from lagwise.series import LOAD

MAX_PAIRS = 300_000
"""Rows in one table. At steps under 10 minutes this allows fewer days than `max_rows`."""


def days_kept(design: Design, step: Span) -> int:
    """The most days that a member learns from."""
    model, per_day = _model(design), seasons(step)[0] if step.unit == "minute" else 1
    window = Span.parse(design.config.backtest.window or 0).in_steps(step) // per_day
    return max(2 * MIN_ROWS, min(model.max_rows, window or model.max_rows, MAX_PAIRS // per_day))


def _model(design: Design, bends: Sequence[int] = ()) -> Any:
    model = build_regressor(design, bends=bends)
    check_options(model)
    return model


def _by_slot(temper: Temper, design: Design, lesson: Lesson) -> Floats:
    features, pairs = lesson.rows.features, lesson.queries.pairs
    step, per_day, count = pairs.schedule.grid.step, lesson.per_day, len(lesson.slots)
    names, bends = [feature.name for feature in features], columns_of(features, ["weather"])
    flags = np.array([feature.flag for feature in features])
    first = max(lesson.first, lesson.epoch.oldest(round(temper.rows * days_kept(design, step))))
    model = _model(design, bends)
    per_watt = design.relevance.sunshine if design.relevance else 0.0
    relevance = design.relevance and design.relevance.along(names, len(bends))
    asked, times = pairs.slot, max(1, len(lesson.muted))
    result = np.tile(lesson.queries.latest, (times, 1))

    def forecast(number: int) -> None:
        slot = lesson.slots[number]
        own = slice((first - lesson.first) * count + number, None, count)
        settled, which = lesson.settled(own), asked == slot
        X = np.ascontiguousarray(lesson.rows.X[own])  # A slot's rows lie far apart.
        if len(settled) < MIN_ROWS:
            return
        queries = np.tile(lesson.queries.X[which], (times, 1, 1))
        for copy, groups in zip(queries, lesson.muted, strict=False):
            copy[:, columns_of(features, groups)] = X[settled].mean(0)[columns_of(features, groups)]
        seen = np.searchsorted(lesson.rows.pairs.target[own], lesson.seen[which])
        days = SlotDays(
            X=X,
            y=lesson.y[own],
            usable=lesson.usable[own],
            doubt=1 + per_watt * lesson.sunshine[own],
            settled=settled,
            queries=np.concatenate(queries),
            day=np.tile(pairs.target[which] // per_day - first, times),
            seen=np.tile(seen, times),
            flags=flags,
            seams=np.searchsorted(lesson.rows.pairs.cutoff[own], lesson.seams, side="right"),
            cycle=seasons(step)[-1] // per_day,
        )
        phase = slot / max(1, pairs.slots - 1)
        learned = relevance(phase) if relevance else {}
        result[:, which] = forecast_days(replace(model, **learned), temper, days).reshape(times, -1)

    map_threads(forecast, np.flatnonzero(np.isin(lesson.slots, asked)).tolist())
    return result if lesson.muted else result[0]


def _pooled(design: Design, lesson: Lesson) -> Floats:
    per_day, queries = lesson.per_day, lesson.queries
    day = lesson.rows.pairs.target / per_day
    # What lies before the epoch's window must not count, or a shorter history would differ.
    recent = slice(int(np.searchsorted(day, lesson.epoch.start - WINDOW)), None)
    settled, usable = lesson.settled(recent), lesson.usable[recent]
    if len(settled) < MIN_ROWS:
        return queries.usual
    rows = lesson.rows[recent][usable]
    columns = [at for at, feature in enumerate(rows.features) if feature.name != "trend"]
    seen = lesson.seen // per_day if queries.pairs.schedule.within_day else lesson.seen / per_day
    return queries.usual + pooled_forecasts(
        _from_usual(design, rows)[:, columns],
        lesson.y[recent][usable] - rows.usual,
        day[recent][usable],
        settled=np.cumsum(usable)[settled] - 1,
        bends=columns_of([rows.features[at] for at in columns], ["weather"]),
        queries=_from_usual(design, queries)[:, columns],
        seen=seen * 1.0,
        per_day=len(lesson.slots),
    )


def _from_usual(design: Design, inputs: Inputs) -> Floats:
    """The inputs with load measured from the slot's usual one, so that slots are alike."""
    X = inputs.X.copy()
    for column, feature in enumerate(inputs.features):
        if feature.level_of == LOAD:
            X[:, column] -= inputs.usual + (inputs.base if feature.name == LATEST else 0)
    return X


LEARNERS: Mapping[str, Callable[[Design, Lesson], Floats]] = {
    "steady": partial(_by_slot, STEADY),
    "drifting": partial(_by_slot, DRIFTING),
    "pooled": _pooled,
}
