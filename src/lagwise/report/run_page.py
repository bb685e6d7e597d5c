"""The report of one series' backtest."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from lagwise.clock.grid import Span
from lagwise.clock.schedule import Schedule
from lagwise.ingest.weather.providers import source_of
from lagwise.pipeline.run import SeriesRun
from lagwise.report import words
from lagwise.report.figures import chart_sections
from lagwise.report.inputs import input_groups, lag_ranges
from lagwise.report.lags import ranking_table, ranking_verdict
from lagwise.report.page import Verdict, render
from lagwise.report.run_view import RunView
from lagwise.report.search import decisions_table, search_verdict
from lagwise.report.tables import Table, Tile, cells, score_tiles
from lagwise.series import LOAD
from lagwise.store import sample

_SCORES = "mape", "wape", "mae", "rmse", "mme", "ae", "mase", "r2"
_MAX_STRETCHES, _MAX_INPUTS = 10, 200
_COVERAGE_SLACK = 5
"""Coverage this many points off its aim gets a note."""


def run_page(view: RunView, verdict: Verdict) -> str:
    """The page, with a place left for Plotly's script."""
    run, sections, ranking = view.run, chart_sections(view), view.run.selection.ranking
    names = {"forecast": "Model"} | {k: words.capital(text) for k, text in view.baselines.items()}
    return render(
        "run.html.j2",
        charts={name: chart for charts in sections.values() for name, chart in charts.items()},
        kind="Backtest report",
        title=run.series.name,
        subtitle=_subtitle(view),
        view=view,
        verdict=verdict,
        race={text: view.errors[name] for name, text in names.items()},
        race_title=f"{view.measure}, lower is better",
        tiles=list(_tiles(view)),
        notes=list(dict.fromkeys(_notes(view))),
        sections=sections,
        scores=_scores(view, names),
        cleaning=_cleaning(run) if len(run.changes) else None,
        ranking=None if ranking is None else (ranking_table(ranking), ranking_verdict(ranking)),
        lag_ranges=lag_ranges(run.lags) if run.lags else "",
        groups=input_groups(run),
        inputs=_inputs(run),
        search=(search_verdict(run.tuning), decisions_table(run.tuning)),
        hyperparameters=_hyperparameters(run),
        setup=list(_setup(view)),
        weather_source=source_of(run.series),
    )


def _subtitle(view: RunView) -> str:
    step, table, config = view.step, view.rows, view.run.problem.config.forecast
    schedule = Schedule(config, view.run.problem.cleaned.aligned.grid)
    every = words.every(Span(schedule.stride, "step"), step)
    at = "" if schedule.within_day or step.above_daily else f" at {config.issue_time}"
    return (
        f"{words.period(table['wall'].min(), table['wall'].max(), step)} · "
        f"{words.counted(table['issued'].nunique(), 'forecast')} of "
        f"{words.duration(config.horizon, step)}, issued {every}{at} · "
        f"steps of {words.duration(step)}"
    )


def _tiles(view: RunView) -> Iterator[Tile]:
    metrics = view.scores
    yield from score_tiles(metrics, ["wape" if view.mape_fault else "mape", "mae"])
    if (bias := metrics["percent_bias"]) is not None:
        way = "low" if bias > 0 else "high"
        gloss = f"too {way} on average" if abs(bias) >= 0.005 else "neither high nor low"
        yield "Bias", words.percent(abs(bias)), gloss
    for name, held, gloss in score_tiles(metrics, ["coverage_90"]):
        yield name, held, f"{gloss}; {words.percent(metrics['coverage_80'], 1)} in the 80% interval"
    yield from score_tiles(metrics, ["peak_coverage_90", "pinball"])


def _notes(view: RunView) -> Iterator[str]:
    metrics = view.run.metrics
    if sample.is_sample(view.run.problem.config):
        yield sample.NOTE
    if view.mape_fault:
        state = "undefined" if metrics["mape"] is None else "meaningless"
        yield (
            f"MAPE is {state} here, because {view.mape_fault}. Errors are given as MAE, "
            "in the load's own unit."
        )
    yield from view.run.notes
    held = metrics.get("coverage_90")
    if held is None:
        yield "There are no intervals: too few past errors were known to calibrate them."
    elif abs(held - 90) > _COVERAGE_SLACK:
        fault = "narrow" if held < 90 else "wide"
        yield f"The 90% interval held {held:.0f}% of the readings, so it was too {fault} here."
    # Counted by time, since overlapping forecasts meet each reading several times.
    impossible = int(view.line["impossible"].sum())
    counts = {"impossible": impossible, "missing": view.line["actual"].isna().sum() - impossible}
    counted = f"Scores are against {words.counted(view.line['actual'].count(), 'measured reading')}"
    if left_out := [words.counted(n, f"{kind} reading") for kind, n in counts.items() if n]:
        verb = "was" if sum(counts.values()) == 1 else "were"
        yield f"{counted}, holidays included; {words.listing(left_out)} {verb} left out."
    else:
        yield f"{counted}, holidays included. None was left out as impossible."


def _scores(view: RunView, names: dict[str, str]) -> Table:
    """The main metrics of the model and the baselines."""
    entries = {text: view.scored[name] for name, text in names.items()}
    if cleaned := view.scores.get("against_cleaned_load"):
        entries["Model, against cleaned load (not what was measured)"] = cleaned
    keys = [key for key in _SCORES if key != "mape" or not view.mape_fault]
    return Table.of({"forecast": k} | cells(own, keys, view.scores) for k, own in entries.items())


def _cleaning(run: SeriesRun) -> tuple[Table, Table]:
    """How many values changed for each reason, and the longest unbroken stretches of changes."""
    changes, step, keys = run.changes, run.series.step, ["column", "reason"]
    # Within an unbroken stretch, the position and the count rise together.
    stretch = run.series.frame.index.get_indexer(changes["time"]) - changes.groupby(keys).cumcount()
    stretches = changes.groupby([*keys, stretch])["time"].agg(["first", "last", "size"])
    totals = stretches["size"].groupby(keys).agg(["size", "sum"])
    summary = [
        [*key, f"{number:,}", f"{total:,}"]
        for key, number, total in totals.sort_values("sum", ascending=False).itertuples()
    ]
    longest = [
        [*key[:2], words.moment(first, step), words.moment(last, step), f"{size:,}"]
        for key, first, last, size in stretches.nlargest(_MAX_STRETCHES, "size").itertuples()
    ]
    header = [*keys, "first", "last", "values"]
    return Table([*keys, "stretches", "values"], summary), Table(header, longest)


def _inputs(run: SeriesRun) -> Table:
    """The inputs by name, with the selector's own score where it gave any."""
    chosen = run.selection
    rows = [
        [chosen.words.get(name, name), name, words.number(chosen.scores.get(name))]
        for name in chosen.inputs[:_MAX_INPUTS]
    ]
    width = 3 if chosen.scores else 2
    return Table(["Input", "Name", "Selector's score"][:width], [row[:width] for row in rows])


def _hyperparameters(run: SeriesRun) -> Table:
    spec = run.tuning.spec
    rows = [
        [name, words.setting(value), "the search" if name in spec.params else "the config"]
        for name, value in run.params.items()
        if not (spec.by_weekday and name in spec.params)
    ]
    for day, params in spec.by_weekday.items():
        values = ", ".join(f"{name} = {words.setting(value)}" for name, value in params.items())
        rows.append([day.title(), values, "the search"])
    return Table(["Hyperparameter", "Value", "Set by"], rows)


def _setup(view: RunView) -> Iterator[tuple[str, Any]]:
    """What it takes to judge and to repeat the run."""
    run, step = view.run, view.step
    config, series, timeline = run.problem.config, run.series, run.problem.timeline
    read = series.frame[LOAD].dropna().index.tz_convert(series.timezone)
    yield "Load", f"“{view.load_label}”, {words.every(step, step)}, {series.timezone}"
    readings = words.counted(len(read), "reading")
    yield "History", f"{words.period(read[0], read[-1], step)}, {readings}"
    if series.covariates:
        yield "Covariates", ", ".join(f"“{series.label(name)}”" for name in series.covariates)
    own = config.calendar.of(series.name)
    dates = sum(not entry.last for entry in own)
    holidays = [config.calendar.country, words.counted(dates, "date") if dates else None]
    yield "Holidays", " and ".join(filter(None, holidays)) or "none given"
    if ranges := Counter(f"“{e.name}”{', days off' * e.off}" for e in own if e.last):
        yield "Named ranges", "; ".join(f"{name} ({count:,})" for name, count in ranges.items())
    ends = [timeline.folds[0].start[0], timeline.test_cutoff - 1]
    first, last = run.problem.cleaned.aligned.grid.times[ends]
    folds = words.counted(len(timeline.folds), "fold")
    yield "Validation", f"{words.period(first, last, step)}, {folds}"
    window = config.backtest.window
    training = f"the last {words.duration(window, step)}" if window else "all earlier data"
    yield "Backtest", f"{words.counted(len(timeline.blocks), 'fit')}, on {training}"
    if run.selection.inputs:
        yield "Selectors", " → ".join(stage.method for stage in config.select) or "none"
    strategy = f", {config.model.strategy}" if run.problem.candidates or run.problem.always else ""
    yield "Model", config.model.method + strategy
    if len(run.evaluation.weights.columns):
        yield "Members", ", ".join(run.evaluation.weights)
    yield "Search", config.search.method if config.search.enabled else "none"
    yield "Recipe", f"{config.recipe}, seed {config.seed}"
    yield "Data fingerprint", series.fingerprint()
    yield "Lagwise", version("lagwise")
