"""A series' paths: those of its plan, of its backtest, and of its past in other years' weather."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.errors import amount, counted
from lagwise.planning.choice import PlanChoice
from lagwise.planning.inputs import YEAR, PlanInputs
from lagwise.planning.model import FEW_SLOTS, WEATHER, Model
from lagwise.planning.scenarios import Scenarios
from lagwise.progress import Progress, silent

PATHS, FEW_PATHS = 600, 120
"""For the plan; for the backtest and the past."""
MOST_VALUES = 55e6
"""Of a plan's paths, which are in memory at once."""


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Plans from the starts of past months."""

    paths: dict[tuple[pd.Timestamp, int], pd.DataFrame]
    """By origin, and lead in months."""
    errors: pd.DataFrame
    """Those of `Model.errors`, from which all paths take their uncertainty."""


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Each table has a row for each interval, and a column for each path."""

    ahead: pd.DataFrame
    tested: dict[tuple[pd.Timestamp, int], pd.DataFrame]
    other_weather: pd.DataFrame
    """What it would have added to the past load."""
    notes: list[str]

    def __add__(self, other: "Simulation") -> "Simulation":
        """Path by path, as far as both have been planned and tested."""
        tested = {
            key: own + other.tested[key] for key, own in self.tested.items() if key in other.tested
        }
        return Simulation(
            (self.ahead + other.ahead).dropna(),
            tested,
            self.other_weather.add(other.other_weather, fill_value=0),
            [note for note in self.notes if note in other.notes],
        )


def backtest(inputs: PlanInputs, choice: PlanChoice, progress: Progress = silent) -> Backtest:
    """From each month's start in the test period, plan that month and the last, up to a year on."""
    spec, origins, test = choice.spec, inputs.origins, inputs.test
    errors = Model(inputs, spec, FEW_SLOTS).errors(spec, origins[-120:], inputs.origin, 24)
    origins = origins[(origins >= test.start) & (origins < test.stop)]
    model, found, longest = Model(inputs, spec), {}, min(inputs.config.plan.months, 12)
    for done, fit in enumerate(model.fits(spec, origins), 1):
        later = enumerate(inputs.months(fit.origin, test.stop), 1)
        months = {lead: rows for lead, rows in later if lead in (1, longest)}
        made = Scenarios(model, fit, FEW_PATHS).load(months.values(), errors)
        for (lead, rows), values in zip(months.items(), made, strict=True):
            found[inputs.dates[fit.origin], lead] = inputs.by_time(rows, values)
        progress("backtest", done, len(origins))
    return Backtest(found, errors)


def simulate(inputs: PlanInputs, choice: PlanChoice, tested: Backtest) -> Simulation:
    """Fit on all the load, and run the past years' weather through the model."""
    config, rows = inputs.config.plan, slice(inputs.origin, len(inputs.dates))
    spec = choice.spec if config.growth is None else replace(choice.spec, trend=0)
    model = Model(inputs, spec)
    [fit] = model.fits(spec, [inputs.origin])
    intervals = (config.months + 1) * 31 * len(model.slots)
    count = int(np.clip(MOST_VALUES / intervals, FEW_PATHS, PATHS))
    months = inputs.months(rows.start, rows.stop)
    made = Scenarios(model, fit, count, config.warming).load(months, tested.errors)
    ahead = pd.concat(_assumed(inputs, one) for one in map(inputs.by_time, months, made))

    normal, past, back = Scenarios(model, fit, FEW_PATHS), [], model.transform.back
    for rows in inputs.months(inputs.first, inputs.origin):
        y = model.target[:, rows].T
        other = y - model.of_weather(fit, rows) + normal.weather(rows)
        past.append(inputs.by_time(rows, np.nan_to_num(back(other) - back(y)).astype("f4")))
    notes = [*_notes(normal, choice), *inputs.notes]
    return Simulation(ahead, tested.paths, pd.concat(past), notes)


def _assumed(inputs: PlanInputs, paths: pd.DataFrame) -> pd.DataFrame:
    """From the plan's start on, with the growth and the new load that the user has set."""
    config, paths = inputs.config.plan, paths.loc[inputs.start :]
    years = (paths.index - inputs.start) / pd.Timedelta(days=YEAR)
    factor, added = (1 + (config.growth or 0) / 100) ** years.to_numpy(), np.zeros(len(paths))
    for day, load in config.new_load_of(inputs.series.name).items():
        added[paths.index.tz_localize(None) >= pd.Timestamp(day)] += load
    return paths.mul(factor, axis="index").add(added, axis="index").astype("f4")


def _notes(normal: Scenarios, choice: PlanChoice) -> Iterator[str]:
    """What the plan assumes, and what it lacks."""
    model, fit, inputs = normal.model, normal.fit, normal.model.inputs
    config, years = inputs.config.plan, counted(normal.years, "year")
    if kinds := [kind for kind in WEATHER if kind in model.terms]:
        warmer = f", with {config.warming:+g} degrees" if config.warming else ""
        few = " So few may hold no rare heat or cold: older weather helps, even without load."
        caveat = few if normal.years < 10 else ""
        yield f"The weather ({', '.join(kinds)}) is that of the last {years}{warmer}.{caveat}"
    else:
        yield (
            "There is no weather, so the swings of the last years' load stand in for it. The plan "
            "then knows no heat or cold beyond theirs, may take a hard winter or summer for "
            "growth, and cannot normalise the past. Add --temperature or --location."
        )
    for term in choice.terms["term"][choice.terms["without"].isna()]:
        yield f"The {term} was left out, since its record is too short."
    if config.growth is not None:
        yield f"The load changes by {config.growth:+g}% a year, as set."
    elif inputs.shows_trend(fit.origin):
        size = 1 if model.transform.floor else np.nanmean(np.abs(inputs.load))
        past = 100 * fit.slopes[:, 0].mean() / size
        yield (
            f"The load's trend is {past:+z.1f}% a year, of which {fit.spec.trend * past:+z.1f}% "
            "is taken to go on. --growth sets another."
        )
    else:
        yield "Under two years of load show no trend, so none is assumed. --growth sets one."
    for day, load in config.new_load_of(inputs.series.name).items():
        late = pd.Timestamp(day) > inputs.dates[-1]
        when = "comes only after the plan, on" if late else "is added from"
        yield f"New load of {amount(load)} {when} {day}."
    for onset in inputs.shifts:
        yield f"The model allows for a change of level on {onset:%Y-%m-%d}."
