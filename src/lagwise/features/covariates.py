"""Inputs made of the weather and of other covariates known ahead."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.span import Span
from lagwise.features.load import like_day_position
from lagwise.features.view import Feature, Group, Rows, View
from lagwise.features.weather import QUANTITIES, Quantity
from lagwise.series import KNOWN, TEMPERATURE, WEATHER

Form = Callable[[View, Floats], Floats]
Moment = Callable[[Rows], Ints]


def covariate_features(columns: Collection[str], step: Span, whole_days: bool) -> Iterator[Feature]:
    """Each form of each column, and of what is worked out from them.

    Each comes at the target, and at the times that the main load inputs are from.
    """
    quantities = {
        column: Quantity(column.removeprefix(KNOWN), (column,), partial(_column, column))
        for column in columns
    } | {
        name: quantity
        for name, quantity in QUANTITIES.items()
        if {*quantity.reads} <= {*columns} and (step.unit == "minute" or not quantity.located)
    }
    moments = _moments(step)
    for name, quantity in quantities.items():
        group: Group = "known" if name.startswith(KNOWN) else "weather"
        for suffix, (words, form) in _forms(name, quantity.words, step, whole_days).items():
            for when, (when_words, moment) in moments.items():
                yield Feature(
                    f"{name}{suffix}{when}",
                    group if quantity.reads else "calendar",
                    words + when_words,
                    partial(_take, name, quantity, suffix, form, moment),
                    level_of=name,
                    reads=quantity.reads,
                    located=quantity.located,
                )


def _forms(name: str, label: str, step: Span, whole_days: bool) -> dict[str, tuple[str, Form]]:
    """A day's mean needs all of that day, so it is offered only if horizons are `whole_days`."""
    weather = name in WEATHER or name in QUANTITIES
    forms: dict[str, tuple[str, Form]] = {"": (label, lambda _, values: values)}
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
    if step.unit == "minute" and name != TEMPERATURE:
        forms["_past_day"] = (f"{label}, mean over 24 hours", _past_day)
    return forms


def _moments(step: Span) -> dict[str, tuple[str, Moment]]:
    period = "week" if step.minutes <= 1440 else "year"
    moments: dict[str, tuple[str, Moment]] = {
        "": ("", lambda rows: rows.target),
        "@latest": (", at the latest reading", lambda rows: rows.latest),
        "@last_cycle": (f", a {period} earlier", lambda rows: rows.back(rows.cycle)),
    }
    if step.unit == "minute":
        moments["@yesterday"] = (", a day earlier", lambda rows: rows.back(rows.per_day))
        moments["@like_day"] = (", on the last day of this kind", like_day_position)
    return moments


def _take(
    name: str, quantity: Quantity, key: str, form: Form, moment: Moment, rows: Rows
) -> Floats:
    view = rows.view
    values = view.derived((name, ""), lambda: quantity.compute(view))
    return view.derived((name, key), lambda: form(view, values))[moment(rows)]


def _column(column: str, view: View) -> Floats:
    return view.covariates[column]


def _smoothed(view: View, values: Floats, half_life: float) -> Floats:
    return np.asarray(pd.Series(values).ewm(halflife=half_life).mean())


def _past_day(view: View, values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rolling(view.aligned.grid.per_day, min_periods=1).mean())


def _daily(view: View, values: Floats, how: str) -> Floats:
    per_day = view.aligned.grid.per_day
    days = values.reshape(-1, per_day)
    return np.repeat(getattr(days, how)(axis=1), per_day)


def _later(view: View, values: Floats, hours: int) -> Floats:
    """Held within the day: a day-ahead forecast has no covariate past midnight."""
    grid = view.aligned.grid
    later = np.arange(grid.per_day) + Span(60 * hours, "minute").in_steps(grid.step)
    days = values.reshape(-1, grid.per_day)
    return days[:, np.minimum(later, grid.per_day - 1)].ravel()
