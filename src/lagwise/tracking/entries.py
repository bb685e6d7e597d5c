"""What a run shows in MLflow, as plain values. A worker makes them without importing MLflow."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from lagwise.config.project import Config
from lagwise.report.export import csv_text, json_text, lags_csv
from lagwise.report.lags import SHOWN
from lagwise.report.search import decisions_table, search_verdict
from lagwise.series import LOAD, LoadSeries
from lagwise.store.projects import public_settings
from lagwise.version import code_version

if TYPE_CHECKING:  # A forecast does without the stages of a training.
    from lagwise.pipeline.backtest import Evaluation
    from lagwise.pipeline.run import SeriesRun
    from lagwise.pipeline.selection import Selection
    from lagwise.pipeline.tuning import Tuning

HEADLINE = ("mape", "mae", "rmse", "wape")
"""The scores that are also logged for the baselines; metrics.json has them all."""
MAX_POINTS = 400
"""Of a curve. The table beside it is whole."""


@dataclass(frozen=True, repr=False)
class LogEntry:
    """Things to log in one run. `a | b` holds both."""

    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    tags: Mapping[str, Any] = field(default_factory=dict)
    curves: Mapping[str, list[tuple[int, float]]] = field(default_factory=dict)
    """Metrics with a value at each step."""
    files: Mapping[str, str | bytes] = field(default_factory=dict)

    def __or__(self, other: "LogEntry") -> "LogEntry":
        return LogEntry(**{key: {**own, **vars(other)[key]} for key, own in vars(self).items()})


def config_entry(config: Config) -> LogEntry:
    """The resolved config, without credentials: whole as a file, and each value as a parameter."""
    settings = public_settings(config)
    shown = {key: value for key, value in settings.items() if key not in ("operations", "fleet")}
    shown["data"] = {
        key: settings["data"][key] for key in config.data.model_dump(exclude_defaults=True)
    }
    shown["data"].pop("stations", None)
    shown["calendar"] = {"country": config.calendar.country}
    return LogEntry(
        params={**dict(_flatten(shown)), "code_version": code_version()},
        files={"config.yaml": yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)},
    )


def series_entry(series: LoadSeries) -> LogEntry:
    """Which data a run was given."""
    times = series.frame[LOAD].dropna().index.tz_convert(series.timezone)
    return LogEntry(
        params={
            "series": series.name,
            "data_fingerprint": series.fingerprint(),
            "data_step": series.step,
            "data_readings": len(times),
            "data_first": times[0].isoformat(),
            "data_last": times[-1].isoformat(),
        },
        tags={"lagwise.series": series.name},
    )


def selection_entry(selection: "Selection", series: LoadSeries) -> LogEntry:
    """The selected inputs, the best lags' figures, and the selectors' diagnostics."""
    params = {
        "lags": ",".join(map(str, sorted(selection.lags))) or "none",
        "inputs": ",".join(selection.inputs),
        **({"station": series.label(selection.station)} if selection.station else {}),
    }
    files = {f"selection/{_key(k)}.csv": csv_text(v) for k, v in selection.diagnostics.items()}
    files["lags.json"] = json_text({series.name: selection.summary()})
    metrics: dict[str, float] = {"input_count": len(selection.inputs)}
    if selection.ranking is not None:
        files["lags.csv"] = lags_csv(series.name, selection.ranking)
        best = selection.ranking.dropna(subset="rank").head(SHOWN).set_index("lag")
        params["best_lags"] = ",".join(map(str, best.index[:3])) or "none"
        for figure in ("frequency", "error_rise"):
            metrics |= {f"{figure}/lag_{lag}": value for lag, value in best[figure].items()}
    return LogEntry(params, metrics, files=files)


def tuning_entry(tuning: "Tuning") -> LogEntry:
    """The values in use as `used.*`, the best trial's as `best.*`, the reasons, and every trial."""
    from lagwise.pipeline.tuning import as_one_search

    used = {**tuning.spec.model_params, **tuning.spec.params, **tuning.spec.by_weekday}
    params = dict(_flatten({"used": used, "best": _best_trial(tuning.trials)}))
    trials = as_one_search(tuning.trials)
    if trials.empty:
        return LogEntry(params)
    values = {"error": trials["value"], "best_error": trials["value"].cummin().ffill()}
    for column in trials.filter(regex="^param_").select_dtypes("number"):
        values[_key(column.removeprefix("param_"))] = trials[column]
    metrics = {f"importance/{_key(name)}": share for name, share in tuning.importance.items()}
    metrics |= {"trials": len(tuning.trials), "best_trial": int(trials["value"].argmin())}
    files, (header, rows) = {"trials.csv": csv_text(tuning.trials)}, decisions_table(tuning)
    if rows:
        params["adopted"] = search_verdict(tuning)
        files["adopted.csv"] = csv_text(pd.DataFrame(rows, columns=header))
    return LogEntry(
        params,
        {"validation_error": tuning.error, "search_gain": tuning.gain, **metrics},
        curves={f"trial/{name}": _curve(column) for name, column in values.items()},
        files=files,
    )


def evaluation_entry(evaluation: "Evaluation") -> LogEntry:
    """The backtest's scores, in all and by issue time, and the members' weights."""
    scores, times = evaluation.metrics, evaluation.details["time"]
    metrics = {key: value for key, value in scores.items() if not isinstance(value, dict)}
    others = {**scores["baselines"], "against_cleaned_load": scores.get("against_cleaned_load")}
    for name, theirs in others.items():
        metrics |= {f"{name}/{key}": theirs[key] for key in HEADLINE if theirs}
    curves = {f"origin/{key}": _curve(evaluation.by_origin[key]) for key in ("mape", "mae")}
    weights = evaluation.weights
    return LogEntry(
        {"test_first": times.min().isoformat(), "test_last": times.max().isoformat()},
        metrics,
        curves=curves | {f"weight/{_key(name)}": _curve(weights[name]) for name in weights},
        files={
            **({} if weights.empty else {"weights.csv": csv_text(weights.reset_index())}),
            "scores_by_origin.csv": csv_text(evaluation.by_origin),
            "model_description.json": json.dumps(evaluation.description, indent=1, default=str),
        },
    )


def weights_entry(weights: Mapping[str, Mapping[str, float]]) -> LogEntry:
    """The members' weights in each series' live forecast, and their means."""
    table = pd.DataFrame.from_dict(dict(weights), orient="index").rename_axis("series")
    if table.empty:
        return LogEntry()
    means = {f"weight/{_key(name)}": table[name].mean() for name in table}
    return LogEntry(metrics=means, files={"weights.csv": csv_text(table.reset_index())})


def run_entry(run: "SeriesRun") -> LogEntry:
    """What selection, search and evaluation found."""
    selection = selection_entry(run.selection, run.series)
    return selection | tuning_entry(run.tuning) | evaluation_entry(run.evaluation)


def summary_entry(summary: pd.DataFrame) -> LogEntry:
    """The table of many series, and its medians."""
    medians = {f"median_{key}": summary[key].median() for key in ("mape", "wape", "mae", "gain")}
    counts = {"series": len(summary), "failed_series": int(summary["error"].count())}
    return LogEntry(metrics=medians | counts, files={"summary.csv": csv_text(summary)})


def _best_trial(trials: pd.DataFrame) -> dict[str, Any]:
    """Its hyperparameters; of a search by weekday, those of each day's best."""
    if "weekday" in trials:
        return {
            day: _best_trial(own.drop(columns="weekday")) for day, own in trials.groupby("weekday")
        }
    best = trials.dropna(subset="value").nsmallest(1, "value") if len(trials) else trials
    rows = best.filter(regex="^param_").to_dict("records")
    return {name.removeprefix("param_"): value for row in rows for name, value in row.items()}


def _curve(values: pd.Series) -> list[tuple[int, float]]:
    points = list(enumerate(values.astype(float)))
    return points[:: -(-len(points) // MAX_POINTS) or 1]


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        key = f"{prefix}{_key(name)}"
        if key in ("search.space", "search.structure"):
            yield key, ",".join(name for name in value if value[name]) or "none"
        elif isinstance(value, dict):
            yield from _flatten(value, f"{key}.")
        elif value not in (None, []):
            yield key, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value


def _key(name: object) -> str:
    """Of the characters that MLflow allows in a key."""
    return re.sub(r"[^\w -]", "_", str(name))[:60]
