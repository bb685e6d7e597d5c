"""One series' report."""

from collections.abc import Iterator

from lagwise.clock.schedule import Schedule
from lagwise.clock.span import Span
from lagwise.ingest.weather.providers import source_of
from lagwise.report import listings, words
from lagwise.report.figures import chart_sections
from lagwise.report.inputs import input_groups
from lagwise.report.page import render
from lagwise.report.scored import Scored
from lagwise.report.verdict import Verdict
from lagwise.store import sample

_COVERAGE_SLACK = 5
"""Coverage this many points off its aim gets a note."""


def run_page(scored: Scored, verdict: Verdict) -> str:
    """The page, with a place left for Plotly's script."""
    run, sections = scored.run, chart_sections(scored)
    names = {"forecast": "Model", **scored.baselines}
    errors = {text: scored.scores(name)[scored.measure] for name, text in names.items()}
    return render(
        "run.html.j2",
        {name: chart for charts in sections.values() for name, chart in charts.items()},
        title=run.series.name,
        subtitle=_subtitle(scored),
        scored=scored,
        verdict=verdict,
        errors={text: error for text, error in errors.items() if error is not None},
        tiles=list(_tiles(scored)),
        notes=list(dict.fromkeys(_notes(scored))),
        sections=sections,
        scores=listings.scores(scored),
        worst=listings.worst(scored),
        changes=len(run.changes),
        cleaning=listings.cleaning(run) if len(run.changes) else None,
        groups=input_groups(run),
        inputs=listings.inputs(run),
        hyperparameters=listings.hyperparameters(run),
        setup=list(listings.setup(scored)),
        weather_source=source_of(run.series),
    )


def _subtitle(scored: Scored) -> str:
    step, table, config = scored.step, scored.table, scored.run.problem.config.forecast
    schedule = Schedule(config, scored.run.problem.cleaned.aligned.grid)
    every = words.every(Span(schedule.stride, "step"), step)
    at = "" if schedule.within_day or step.minutes > 1440 else f" at {config.issue_time}"
    return (
        f"{words.period(table['wall'].min(), table['wall'].max(), step)} · "
        f"{words.counted(table['issued'].nunique(), 'forecast')} of "
        f"{words.duration(config.horizon, step)}, issued {every}{at} · "
        f"steps of {words.duration(step)}"
    )


def _tiles(scored: Scored) -> Iterator[tuple[str, str, str]]:
    """The key figures: a name, a value and a gloss."""
    metrics = scored.run.metrics
    if scored.mape_fault:
        yield "WAPE", words.percent(metrics["wape"], 1), "total error over total absolute load"
    else:
        yield "MAPE", words.percent(metrics["mape"]), "mean absolute percentage error"
    yield "MAE", words.number(metrics["mae"]), "mean absolute error, in the load's unit"
    bias = metrics["percent_bias"]
    if bias is not None:
        way = "low" if bias > 0 else "high"
        gloss = f"too {way} on average" if abs(bias) >= 0.005 else "neither high nor low"
        yield "Bias", words.percent(abs(bias)), gloss
    if metrics.get("coverage_90") is not None:
        inner = words.percent(metrics["coverage_80"], 1)
        held = words.percent(metrics["coverage_90"], 1)
        yield "90% interval", held, f"of readings held; the 80% interval held {inner}"
        yield "Pinball loss", words.number(metrics["pinball"]), "mean over five quantiles"


def _notes(scored: Scored) -> Iterator[str]:
    metrics = scored.run.metrics
    if sample.is_sample(scored.run.problem.config):
        yield sample.NOTE
    if scored.mape_fault:
        state = "undefined" if metrics["mape"] is None else "meaningless"
        yield (
            f"MAPE is {state} here, because {scored.mape_fault}. Errors are given as MAE, "
            "in the load's own unit."
        )
    yield from scored.run.notes
    held = metrics.get("coverage_90")
    if held is None:
        yield "There are no intervals: too few past errors were known to calibrate them."
    elif abs(held - 90) > _COVERAGE_SLACK:
        fault = "narrow" if held < 90 else "wide"
        yield f"The 90% interval held {held:.0f}% of the readings, so it was too {fault} here."
    # Counted by time, since overlapping forecasts meet each reading several times.
    impossible = int(scored.line["impossible"].sum())
    missing = int(scored.line["actual"].isna().sum()) - impossible
    counted = (
        f"Scores are against {words.counted(scored.line['actual'].count(), 'measured reading')}"
    )
    left_out = [words.counted(impossible, "impossible reading")] if impossible else []
    left_out += [words.counted(missing, "missing reading")] if missing else []
    verb = "was" if impossible + missing == 1 else "were"
    if left_out:
        yield f"{counted}, holidays included; {words.listing(left_out)} {verb} left out."
    else:
        yield f"{counted}, holidays included. None was left out as impossible."
