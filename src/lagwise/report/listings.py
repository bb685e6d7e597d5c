"""The report's tables, as rows of text."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import pandas as pd

from lagwise.pipeline.run import SeriesRun
from lagwise.report import words
from lagwise.report.inputs import MAX_ROWS
from lagwise.report.scored import Scored
from lagwise.series import LOAD

_SCORES = {
    "mape": "MAPE",
    "wape": "WAPE",
    "mae": "MAE",
    "rmse": "RMSE",
    "mme": "Largest error",
    "ae": "Mean error",
    "mase": "MASE",
    "r2": "R²",
}
_EPISODES = 10


@dataclass(frozen=True)
class Listing:
    """The first `text` columns are words, and the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    text: int = 1


def scores(scored: Scored) -> Listing:
    """The main metrics of the model and the baselines."""
    entries = {"Model": scored.run.metrics}
    entries |= {words.capital(text): scored.scores(name) for name, text in scored.baselines.items()}
    if cleaned := scored.run.metrics.get("against_cleaned_load"):
        entries["Model, against cleaned load (not what was measured)"] = cleaned
    keys = [key for key in _SCORES if key != "mape" or not scored.mape_fault]
    rows = [[name, *(_score(key, of[key]) for key in keys)] for name, of in entries.items()]
    return Listing(["Forecast", *(_SCORES[key] for key in keys)], rows)


def _score(key: str, value: float | None) -> str:
    if key in ("mape", "wape"):
        return words.percent(value)
    return words.number(value, signed=key == "ae")


def worst(scored: Scored) -> Listing:
    """The worst days, with what may explain them."""
    step, days = scored.step, scored.run.problem.cleaned.aligned.days
    holidays = dict(zip(days.dates, days.names, strict=True))
    measure, temperature = scored.measure.upper(), scored.temperature
    rows, size = [], scored.table["actual"].abs().mean()
    for day, losses in scored.worst.iterrows():
        points = scored.table[scored.table["day"] == day].dropna(subset="actual")
        row = {words.capital(scored.period): words.date(day, step)}
        if scored.period == "day":
            kind = ", ".join(holidays.get(day, ())) or points["day_type"].iloc[0]
            row = {"Day": f"{day.day_name()[:3]} {words.date(day)}", "Type": words.capital(kind)}
        row[measure] = scored.amount(losses["forecast"])
        row[f"Naive {measure}"] = scored.amount(losses[scored.rival])
        row["Mean load"] = words.number(points["actual"].mean(), 4, like=size)
        row["Mean error"] = words.number(points["error"].mean(), 4, signed=True, like=size)
        if temperature is not None:
            ends = temperature[points.index].dropna().agg(["min", "max"]).dropna()
            texts = dict.fromkeys(f"{value:.1f}".replace("-", "−") for value in ends)
            row["Temperature"] = " to ".join(texts) or words.UNDEFINED
        rows.append(row)
    header = list(rows[0]) if rows else []
    return Listing(header, [list(row.values()) for row in rows], 1 + ("Type" in header))


def cleaning(run: SeriesRun) -> tuple[Listing, Listing]:
    """How many values changed for each reason, and the longest unbroken stretches of changes."""
    changes, step = run.changes, run.series.step
    changes = changes.assign(position=run.series.frame.index.get_indexer(changes["time"]))
    grouped = changes.groupby(["column", "reason"])
    # Within an unbroken stretch, the position and the count rise together.
    stretch = (changes["position"] - grouped.cumcount()).rename("stretch")
    stretches = changes.groupby(["column", "reason", stretch])["time"].agg(
        ["first", "last", "size"]
    )
    totals = stretches["size"].groupby(["column", "reason"]).agg(["size", "sum"])
    summary = [
        [*key, f"{number:,}", f"{total:,}"]
        for key, number, total in totals.sort_values("sum", ascending=False).itertuples()
    ]
    longest = [
        [column, reason, words.moment(first, step), words.moment(last, step), f"{size:,}"]
        for (column, reason, _), first, last, size in stretches.nlargest(
            _EPISODES, "size"
        ).itertuples(name=None)
    ]
    return (
        Listing(["Column", "Reason", "Stretches", "Values"], summary, 2),
        Listing(["Column", "Reason", "First", "Last", "Values"], longest, 4),
    )


def inputs(run: SeriesRun) -> Listing:
    """The inputs in the order of choice, with the selector's score where it gave any."""
    chosen = run.selection
    rows = [
        [str(rank), chosen.words.get(name, name), name, words.number(chosen.scores.get(name))]
        for rank, name in enumerate(chosen.inputs[:MAX_ROWS], 1)
    ]
    width = 4 if chosen.scores else 3
    return Listing(["#", "Input", "Name", "Score"][:width], [row[:width] for row in rows], 3)


def hyperparameters(run: SeriesRun) -> Listing:
    design = run.tuning.design
    rows = [
        [name, words.setting(value), "the search" if name in design.params else "the config"]
        for name, value in run.params.items()
        if not (design.by_weekday and name in design.params)
    ]
    for day, params in design.by_weekday.items():
        values = ", ".join(f"{name} = {words.setting(value)}" for name, value in params.items())
        rows.append([day.title(), values, "the search"])
    return Listing(["Hyperparameter", "Value", "Set by"], rows, 3)


def setup(scored: Scored) -> Iterator[tuple[str, Any]]:
    """What it takes to judge and to repeat the run."""
    run, step = scored.run, scored.step
    config, series, timeline = run.problem.config, run.series, run.problem.timeline
    read = series.frame[LOAD].dropna().index.tz_convert(series.timezone)
    yield "Load", f"“{scored.load_label}”, {words.every(step, step)}, {series.timezone}"
    yield (
        "History",
        f"{words.period(read[0], read[-1], step)}, {words.counted(len(read), 'reading')}",
    )
    if series.covariates:
        yield "Covariates", ", ".join(f"“{series.label(name)}”" for name in series.covariates)
    own = words.counted(len(config.calendar.holidays), "date") if config.calendar.holidays else None
    yield "Holidays", " and ".join(filter(None, [config.calendar.country, own])) or "none given"
    clock: pd.DatetimeIndex = run.problem.cleaned.aligned.grid.times
    validated = words.period(
        clock[timeline.folds[0].start[0]], clock[timeline.test_cutoff - 1], step
    )
    yield "Validation", f"{validated}, {words.counted(len(timeline.folds), 'fold')}"
    window = config.backtest.window
    training = f"the last {words.duration(window, step)}" if window else "all earlier data"
    yield "Backtest", f"{words.counted(len(timeline.blocks), 'fit')}, on {training}"
    if run.selection.inputs:
        yield "Selectors", " → ".join(stage.method for stage in config.select) or "none"
    strategy = f", {config.model.strategy}" if run.problem.candidates or run.problem.always else ""
    yield "Model", config.model.method + strategy
    if config.combined:
        yield "Members", ", ".join(run.evaluation.weights)
    yield "Search", config.search.method if config.search.enabled else "none"
    yield "Recipe", f"{config.recipe}, seed {config.seed}"
    yield "Data fingerprint", series.fingerprint()
    yield "Lagwise", version("lagwise")
