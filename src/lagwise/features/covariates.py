"""Inputs made of temperature and of other covariates known ahead."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.span import Span
from lagwise.features.load import like_day_position
from lagwise.features.view import Feature, Group, Rows, View
from lagwise.series import TEMPERATURE

Form = Callable[[View, str], Floats]
Moment = Callable[[Rows], Ints]


def covariate_features(column: str, label: str, step: Span, whole_days: bool) -> Iterator[Feature]:
    """Each form of `column` at the target, and at the times that the main load inputs are from.

    A day's mean needs all of that day, so it is offered only if horizons are `whole_days`.
    """
    weather = column == TEMPERATURE
    group: Group = "weather" if weather else "known"
    forms: dict[str, tuple[str, Form]] = {"": (label, _plain)}
    if weather:
        for hours in (2, 8, 48):
            if 60 * hours >= step.minutes:
                smooth = partial(_smoothed, half_life=60 * hours / step.minutes)
                forms[f"_{hours}h"] = (f"{label} smoothed over {hours} hours", smooth)
    if step.unit == "minute" and whole_days:
        for how in ("mean", "max", "min") if weather else ("mean",):
            forms[f"_day_{how}"] = (f"the day's {how} {label}", partial(_daily, how=how))
        forms["_next_hour"] = (f"{label} an hour later", partial(_later, hours=1))
        if weather:
            forms["_in_3_hours"] = (f"{label} 3 hours later", partial(_later, hours=3))
    if step.unit == "minute" and not weather:
        forms["_past_day"] = (f"{label}, mean over 24 hours", _past_day)

    period = "week" if step.minutes <= 1440 else "year"
    moments: dict[str, tuple[str, Moment]] = {
        "": ("", lambda rows: rows.target),
        "@latest": (", at the latest reading", lambda rows: rows.latest),
        "@last_cycle": (f", a {period} earlier", lambda rows: rows.back(rows.cycle)),
    }
    if step.unit == "minute":
        moments["@yesterday"] = (", a day earlier", lambda rows: rows.back(rows.per_day))
        moments["@like_day"] = (", on the last day of this kind", like_day_position)

    for suffix, (words, form) in forms.items():
        for when, (when_words, moment) in moments.items():
            compute = partial(_take, column, suffix, form, moment)
            yield Feature(f"{column}{suffix}{when}", group, words + when_words, compute, column)


def _take(column: str, key: str, form: Form, moment: Moment, rows: Rows) -> Floats:
    return rows.view.derived((column, key), lambda: form(rows.view, column))[moment(rows)]


def _plain(view: View, column: str) -> Floats:
    return view.covariates[column]


def _smoothed(view: View, column: str, half_life: float) -> Floats:
    return np.asarray(pd.Series(view.covariates[column]).ewm(halflife=half_life).mean())


def _past_day(view: View, column: str) -> Floats:
    values = pd.Series(view.covariates[column])
    return np.asarray(values.rolling(view.aligned.grid.per_day, min_periods=1).mean())


def _daily(view: View, column: str, how: str) -> Floats:
    per_day = view.aligned.grid.per_day
    days = view.covariates[column].reshape(-1, per_day)
    return np.repeat(getattr(days, how)(axis=1), per_day)


def _later(view: View, column: str, hours: int) -> Floats:
    """Held within the day: a day-ahead forecast has no covariate past midnight."""
    grid = view.aligned.grid
    later = np.arange(grid.per_day) + Span(60 * hours, "minute").in_steps(grid.step)
    days = view.covariates[column].reshape(-1, grid.per_day)
    return days[:, np.minimum(later, grid.per_day - 1)].ravel()
