"""Charts of the model: its inputs, its members' weights, its search, and one forecast explained."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import cycle, product

import pandas as pd

from lagwise.forecasting.spec import catalog_for
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.tuning import as_one_search
from lagwise.pipeline.weather import table_name
from lagwise.report import words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALETTE, Chart, label, ranking
from lagwise.report.inputs import GROUPS, group_title
from lagwise.report.lags import SHOWN
from lagwise.report.run_view import RunView
from lagwise.series import WEATHER

_MAX_BARS = 25
_MAX_POINTS = 1000
_BASE = "The base is what the model forecasts with every input at its training mean."


def selection(run: SeriesRun) -> dict[str, Chart | None]:
    """A chart of each table that the selectors left, under its name, and of the lags' worth."""
    known: dict[str, Callable[[SeriesRun, pd.DataFrame], Chart]] = {
        "error_by_inputs": _error_by_inputs,
        "picks": _picks,
        **{table_name(kind): partial(_stations, kind) for kind in WEATHER},
    }
    found: dict[str, Chart | None] = {}
    for name, table in run.selection.diagnostics.items():
        # A chain numbers the tables of selectors that it holds twice.
        draw = known.get(re.sub(r"_\d+$", "", name))
        if draw and table.iloc[:, -1].notna().any():
            found[name] = draw(run, table)
    return found | {"lag_scores": _lag_scores(run)}


def _validation_error(run: SeriesRun) -> str:
    return f"validation {run.problem.config.validation.metric.upper()}"


def _error_by_inputs(run: SeriesRun, table: pd.DataFrame) -> Chart:
    errors = table.set_index("inputs")["error"]
    caption = f"Inputs were added best first. The error was least with {errors.idxmin():,}."
    chart = Chart("Error against the number of inputs", caption)
    chart.line("Error", errors, MODEL)
    chart.dots("Chosen", errors.nsmallest(1), ALERT, 11)
    chart.x_axis("inputs", type="log", tickvals=errors.index.tolist())
    chart.y_axis(_validation_error(run))
    return chart


def _picks(run: SeriesRun, table: pd.DataFrame) -> Chart:
    picks = table.set_index("input")["picks"].nlargest(_MAX_BARS)
    caption = "Across bootstrap samples. Those in blue were kept."
    if len(picks) < len(table):
        caption += f" The first {len(picks)} of {len(table):,} are shown."
    kept = [name in run.selection.words for name in picks.index]
    catalog = catalog_for(run.problem.config, run.problem.cleaned.aligned)
    picks = picks.rename({n: catalog[n].words for n in picks.index if n in run.problem.candidates})
    return ranking("How often each input was picked", caption, picks, kept, axis="picks")


def _stations(kind: str, run: SeriesRun, table: pd.DataFrame) -> Chart:
    errors = table.dropna().set_index("station")["error"].sort_values(kind="stable")
    count = len(run.problem.cleaned.aligned.stations(kind))
    caption = f"A quick regression put these first, of {count:,} stations and their blends."
    if chosen := run.selection.blend(kind, run.series):
        caption += f" Chosen: {chosen}."
    title, best = f"Error with the best {kind} stations", errors.index == errors.index[0]
    return ranking(title, caption, errors, best, axis=_validation_error(run))


def _lag_scores(run: SeriesRun) -> Chart | None:
    """Where there are more lags than the report's table shows."""
    if (lags := run.selection.ranking) is None or lags["rank"].count() <= SHOWN:
        return None
    caption = "How much the validation error rises, in percent."
    chart = Chart("The error without each lag", caption, hovermode="closest")
    for kept, rise in lags.dropna(subset="rank").set_index("lag").groupby("kept")["error_rise"]:
        chart.dots("Kept" if kept else "Not kept", rise, MODEL if kept else NAIVE, 6)
    chart.x_axis(f"lag, in steps of {words.duration(run.series.step)}", zeroline=False)
    chart.y_axis("rise, %")
    return chart


def weights(run: SeriesRun) -> Chart | None:
    """Each member's share of every forecast."""
    table = run.evaluation.weights
    if len(table.columns) < 2:
        return None
    means = table.mean().sort_values(ascending=False)
    shares = [f"{name} {share:.0%}" for name, share in means.items() if share >= 0.005]
    caption = f"Set by their recent errors. On average: {words.listing(shares)}."
    chart, drawn = Chart("The members' weights", caption), table[:: -(-len(table) // _MAX_POINTS)]
    for name, colour in zip(table, cycle(PALETTE), strict=False):
        chart.line(name, 100 * drawn[name], colour, 0, stackgroup="all", fillcolor=colour)
    chart.time_axis(run.series.step)
    chart.y_axis("weight, %", range=[0, 100], hoverformat=".0f")
    return chart


def search(run: SeriesRun) -> Chart | None:
    """Every trial's error, and the best so far."""
    if (trials := _finished(run.tuning.trials)) is None:
        return None
    errors = trials["value"]
    params = trials.filter(regex="^param_").rename(columns=lambda name: name[len("param_") :])
    settings = [
        "<br>".join(label(f"{key} = {words.setting(value)}") for key, value in row.items())
        for row in params.to_dict("records")
    ]
    first, best = errors.dropna().iloc[0], errors.min()
    caption = f"Trial {errors.idxmin()} of {len(errors):,} was the best"
    gain = 100 * (1 - best / first) if first else 0
    caption += f", {gain:.1f}% below the first." if gain >= 0.05 else "."
    if run.tuning.spec.by_weekday:
        caption = "Each weekday had a search. This is the mean of their best errors so far."
    if failed := int(run.tuning.trials["value"].isna().sum()):
        caption += f" {words.counted(failed, 'trial')} failed."
    chart = Chart("The search's progress", caption)
    chart.dots("Trial", errors, NAIVE, hovertext=settings)
    return _best_so_far(chart, {"Best so far": errors}, _validation_error(run))


def importance(run: SeriesRun) -> Chart | None:
    """Which parameters set the best trials apart."""
    if not len(shares := 100 * pd.Series(run.tuning.importance, dtype=float).head(_MAX_BARS)):
        return None
    caption = (
        "How far each sets the best trials apart, by Optuna. One that does harm when it is changed "
        "matters too. Those in colour were adopted."
    )
    chosen = [name in run.tuning.spec.params for name in shares.index]
    return ranking("The parameters' importance", caption, shares, chosen, axis="share, %")


def convergence(entries: Mapping[str, pd.DataFrame]) -> Chart | None:
    """The best error so far against the trials spent, for each entry that searched."""
    tables = {name: _finished(trials) for name, trials in entries.items()}
    errors = {
        name: own["value"].cummin().ffill() for name, own in tables.items() if own is not None
    }
    if not errors:
        return None
    caption = "The least validation error so far. Entries compare only if they validate alike."
    chart = Chart("Convergence of the searches", caption, height=400, showlegend=True)
    return _best_so_far(chart, errors, "validation error")


def _finished(trials: pd.DataFrame) -> pd.DataFrame | None:
    """The trials in order, counted from 1; None if there is no error among them."""
    trials = as_one_search(trials)
    if not len(trials) or trials["value"].isna().all():
        return None
    return trials.sort_values("number").set_axis(range(1, len(trials) + 1))


def _best_so_far(chart: Chart, errors: Mapping[str, pd.Series], axis: str) -> Chart:
    styles = cycle(product(("solid", "dash", "dot"), PALETTE))
    for (name, own), (dash, colour) in zip(errors.items(), styles, strict=False):
        stroke, mode = {"shape": "hv", "dash": dash}, "lines" if len(own) > 1 else "markers"
        chart.line(name, own.cummin().ffill(), colour, line=stroke, mode=mode)
    every = pd.concat(errors.values())
    chart.x_axis("trial", zeroline=False, dtick=1 if every.index.max() <= 12 else None)
    chart.y_axis(axis, type="log" if every.max() > 10 * every.min() > 0 else "linear")
    return chart


def explanation(view: RunView) -> dict[str, Chart]:
    """The last forecast beside its base, and what each group of inputs added to that."""
    if view.run.evaluation.contributions.empty:
        return {}
    parts = view.run.evaluation.contributions.set_index("time")
    parts = parts.assign(actual=view.line["actual"]).tz_localize(None)
    if few := len(parts) == 1 or (len(parts) <= 6 and view.step.unit != "minute"):
        parts = parts.rename(lambda time: words.moment(time, view.step))
    groups, issued = parts.drop(columns=["base", "actual"]), view.rows["issued"].iloc[-1]
    whole = Chart(f"The forecast issued {words.moment(issued, view.step)}", _BASE)
    whole.line("Actual", parts["actual"], ACTUAL, 1.4)
    whole.line("Forecast", parts["base"] + groups.sum(axis=1), MODEL)
    whole.line("Base", parts["base"], NAIVE, line={"dash": "dot"})

    sizes = groups.abs().mean().sort_values(ascending=False)
    moves = [f"{group_title(name).lower()} {words.number(size)}" for name, size in sizes.items()]
    caption = f"Shapley values. Mean size: {words.listing(moves)}."
    added = Chart("What each group of inputs added to the base", caption, showlegend=True)
    added.layout |= {"barmode": "relative", "bargap": 0.15 if len(parts) <= 60 else 0}
    # Bars at the same time would stack, so a repeated hour shows its first pass.
    once = groups[~groups.index.duplicated()]
    for name, colour in zip(dict.fromkeys([*GROUPS, *once]), cycle(PALETTE), strict=False):
        if name in once:
            added.bars(group_title(name), once[name], colour)
    for chart in (whole, added):
        chart.time_axis(view.step, type="category" if few else "date")
        chart.y_axis(view.load_label)
    return {"last_forecast": whole, "contributions": added}
