"""Charts of the model: its inputs, its members' weights, its search, and one forecast explained."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress, cycle

import pandas as pd

from lagwise.forecasting.spec import catalog_for
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.tuning import as_one_search
from lagwise.pipeline.weather import table_name
from lagwise.report import charts, words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALETTE, Chart, chart
from lagwise.report.inputs import GROUPS, group_title
from lagwise.report.lags import SHOWN
from lagwise.report.run_view import RunView
from lagwise.series import WEATHER

_MAX_BARS = 25
_MAX_POINTS = 1000
_DASHES = ("solid", "dash", "dot")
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
    sizes, best = table["inputs"].tolist(), table.loc[table["error"].idxmin()]
    size = int(best["inputs"])
    return chart(
        "Error against the number of inputs",
        f"Inputs were added best first. The error was least with {size:,}.",
        [
            charts.line("Error", sizes, table["error"], MODEL),
            charts.dots("Chosen", [size], [best["error"]], ALERT, size=11),
        ],
        x={"title": "inputs", "type": "log", "tickvals": sizes},
        y={"title": _validation_error(run)},
    )


def _picks(run: SeriesRun, table: pd.DataFrame) -> Chart:
    top, meaning = table.nlargest(_MAX_BARS, "picks"), run.selection.words
    names = [_in_words(run, name) for name in top["input"]]
    caption = "Across bootstrap samples. Those in blue were kept."
    if len(top) < len(table):
        caption += f" The first {len(top)} of {len(table):,} are shown."
    kept = [name in meaning for name in top["input"]]
    picks = top["picks"].set_axis(names)
    return charts.ranking("How often each input was picked", caption, picks, kept, axis="picks")


def _in_words(run: SeriesRun, name: str) -> str:
    if name not in run.problem.candidates:
        return name
    return catalog_for(run.problem.config, run.problem.cleaned.aligned)[name].words


def _stations(kind: str, run: SeriesRun, table: pd.DataFrame) -> Chart:
    errors = table.dropna().set_index("station")["error"].sort_values(kind="stable")
    count = len(run.problem.cleaned.aligned.stations(kind))
    chosen = run.selection.blend(kind, run.series)
    return charts.ranking(
        f"Error with the best {kind} stations",
        f"A quick regression put these first, of {count:,} stations and their blends."
        + (f" Chosen: {chosen}." if chosen else ""),
        errors,
        [name == errors.index[0] for name in errors.index],
        axis=_validation_error(run),
    )


def _lag_scores(run: SeriesRun) -> Chart | None:
    """Where there are more lags than the report's table shows."""
    if (ranking := run.selection.ranking) is None or ranking["rank"].count() <= SHOWN:
        return None
    traces = [
        charts.dots(name, own["lag"].tolist(), own["error_rise"], colour, size=6)
        for name, colour, kept in (("Not kept", NAIVE, False), ("Kept", MODEL, True))
        if len(own := ranking[ranking["rank"].notna() & (ranking["kept"] == kept)])
    ]
    return chart(
        "The error without each lag",
        "How much the validation error rises, in percent.",
        traces,
        x={"title": f"lag, in steps of {words.duration(run.series.step)}", "zeroline": False},
        y={"title": "rise, %"},
        hovermode="closest",
    )


def weights(run: SeriesRun) -> Chart | None:
    """Each member's share of every forecast."""
    table = run.evaluation.weights
    if len(table.columns) < 2:
        return None
    means = table.mean().sort_values(ascending=False)
    shares = [f"{name} {share:.0%}" for name, share in means.items() if share >= 0.005]
    table = table.iloc[:: -(-len(table) // _MAX_POINTS)]
    x = charts.times(pd.DatetimeIndex(table.index).tz_localize(None))
    traces = [
        charts.line(name, x, 100 * table[name], colour, width=0)
        | {"mode": "lines", "stackgroup": "all", "fillcolor": colour}
        for name, colour in zip(table, cycle(PALETTE), strict=False)
    ]
    return chart(
        "The members' weights",
        f"Set by their recent errors. On average: {words.listing(shares)}.",
        traces,
        x=charts.time_axis(run.series.step),
        y={"title": "weight, %", "range": [0, 100], "hoverformat": ".0f"},
    )


def search(run: SeriesRun) -> Chart | None:
    """Every trial's error, and the best so far."""
    trials = _finished(run.tuning.trials)
    if trials is None:
        return None
    x, errors = list(range(1, len(trials) + 1)), trials["value"]
    params = trials.filter(regex="^param_").rename(columns=lambda name: name[len("param_") :])
    settings = [
        "<br>".join(charts.label(f"{key} = {words.setting(value)}") for key, value in row.items())
        for row in params.to_dict("records")
    ]
    first, best = errors.dropna().iloc[0], errors.min()
    caption = f"Trial {errors.argmin() + 1} of {len(x):,} was the best"
    gain = 100 * (1 - best / first) if first else 0
    caption += f", {gain:.1f}% below the first." if gain >= 0.05 else "."
    if run.tuning.spec.by_weekday:
        caption = "Each weekday had a search. This is the mean of their best errors so far."
    if failed := int(run.tuning.trials["value"].isna().sum()):
        caption += f" {words.counted(failed, 'trial')} failed."
    traces = [
        charts.dots("Trial", x, errors, NAIVE) | {"hovertext": settings},
        _best_so_far("Best so far", errors, MODEL, "solid"),
    ]
    y = {
        "title": _validation_error(run),
        "type": "log" if errors.max() > 10 * best > 0 else "linear",
    }
    return chart("The search's progress", caption, traces, x=_trial_axis(len(x)), y=y)


def importance(run: SeriesRun) -> Chart | None:
    """Which parameters set the best trials apart."""
    if not len(shares := 100 * pd.Series(run.tuning.importance, dtype=float).head(_MAX_BARS)):
        return None
    caption = (
        "How far each sets the best trials apart, by Optuna. One that does harm when it is changed "
        "matters too. Those in colour were adopted."
    )
    chosen = [name in run.tuning.spec.params for name in shares.index]
    return charts.ranking("The parameters' importance", caption, shares, chosen, axis="share, %")


def convergence(entries: Mapping[str, pd.DataFrame]) -> Chart | None:
    """The best error so far against the trials spent, for each entry that searched."""
    tables = {name: _finished(trials) for name, trials in entries.items()}
    errors = {name: trials["value"] for name, trials in tables.items() if trials is not None}
    if not errors:
        return None
    traces = [
        _best_so_far(name, values, PALETTE[n % len(PALETTE)], _DASHES[n // len(PALETTE) % 3])
        for n, (name, values) in enumerate(errors.items())
    ]
    least = min(values.min() for values in errors.values())
    most = max(values.cummin().max() for values in errors.values())
    return chart(
        "Convergence of the searches",
        "The least validation error so far. Entries compare only if they validate alike.",
        traces,
        x=_trial_axis(max(map(len, errors.values()))),
        y={"title": "validation error", "type": "log" if most > 10 * least > 0 else "linear"},
        height=400,
        showlegend=True,
    )


def _finished(trials: pd.DataFrame) -> pd.DataFrame | None:
    trials = as_one_search(trials)
    return trials.sort_values("number") if len(trials) and trials["value"].notna().any() else None


def _best_so_far(name: str, errors: pd.Series, colour: str, dash: str) -> charts.Trace:
    x = list(range(1, len(errors) + 1))
    trace = charts.line(name, x, errors.cummin().ffill(), colour, shape="hv", dash=dash)
    return trace | {"mode": "lines" if len(x) > 1 else "markers"}


def _trial_axis(trials: int) -> dict[str, object]:
    return {"title": "trial", "zeroline": False} | ({"dtick": 1} if trials <= 12 else {})


def explanation(view: RunView) -> dict[str, Chart]:
    """The last forecast beside its base, and what each group of inputs added to that."""
    parts = view.run.evaluation.contributions
    if parts.empty:
        return {}
    parts = parts.assign(wall=parts["time"].dt.tz_localize(None)).sort_values("wall", kind="stable")
    groups = parts.drop(columns=["time", "wall", "base"])
    title = f"The forecast issued {words.moment(view.table['issued'].iloc[-1], view.step)}"
    x, axis = charts.times(parts["wall"]), charts.time_axis(view.step)
    if len(x) == 1 or (len(x) <= 6 and view.step.unit != "minute"):
        x, axis = [words.moment(time, view.step) for time in parts["wall"]], {"type": "category"}
    actual = view.line.set_index("time")["actual"].reindex(parts["time"])
    lines = [
        charts.line("Actual", x, actual, ACTUAL, width=1.4),
        charts.line("Forecast", x, parts["base"] + groups.sum(axis=1), MODEL),
        charts.line("Base", x, parts["base"], NAIVE, dash="dot"),
    ]
    # Bars at the same time would stack, so a repeated hour shows its first pass.
    once = ~parts["wall"].duplicated()
    at = list(compress(x, once))
    stack = [
        charts.bars(group_title(name), at, groups[name][once], PALETTE[number % len(PALETTE)])
        for number, name in enumerate(dict.fromkeys([*GROUPS, *groups]))
        if name in groups
    ]
    sizes = groups.abs().mean().sort_values(ascending=False)
    moves = [f"{group_title(name).lower()} {words.number(size)}" for name, size in sizes.items()]
    load = {"title": view.load_label}
    return {
        "last_forecast": chart(title, _BASE, lines, x=axis, y=load),
        "contributions": chart(
            "What each group of inputs added to the base",
            f"Shapley values. Mean size: {words.listing(moves)}.",
            stack,
            x=axis,
            y=load,
            barmode="relative",
            bargap=0.15 if len(x) <= 60 else 0,
            showlegend=True,
        ),
    }
