"""Challenger evaluation: against the champion, on recent days that neither was trained on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import clean
from lagwise.clock.grid import Span, seasons, shift, to_wall
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.project import Config
from lagwise.errors import InputError, amount
from lagwise.evaluation.metrics import METRICS
from lagwise.evaluation.scoring import baseline_lags
from lagwise.evaluation.validation import Period
from lagwise.features.catalog import lag_of
from lagwise.forecasting.checks.release import released
from lagwise.forecasting.ensemble import refit
from lagwise.forecasting.forecaster import Forecaster, last_arrival
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.issuing import issue
from lagwise.forecasting.spec import ModelSpec
from lagwise.forecasting.trained import continuing
from lagwise.forecasting.weights import WINDOW
from lagwise.pipeline.backtest import calibrate
from lagwise.pipeline.run import SeriesRun
from lagwise.series import LOAD, LoadSeries

HOLDOUT = Period(later="a shorter operations.retrain.holdout")
ROUNDING = 1e-9
"""Errors this close, relative to their size, are a tie."""
CORRECTED = 5
"""Percent. Two weeks cannot tell so small a difference from chance."""
BORROWED_DAYS = 7
"""Fewer borrowed forecasts are too few to judge by."""


@dataclass(frozen=True)
class Decision:
    promote: bool
    reason: str
    metric: str = ""
    challenger: float | None = None
    champion: float | None = None
    naive: float | None = None
    refit: bool = False
    """The challenger is the champion's own spec on the same history, so there was no contest."""


def holdout_config(config: Config, series: LoadSeries) -> Config:
    """`config` with the latest whole days as its test period; a single model is fitted once."""
    step, given = series.step, config.operations.retrain.holdout
    default = seasons(step)[-1] if step.above_daily else 2 * seasons(step)[-1]
    steps = Span.parse(given).in_steps(step) if given else default
    last = pd.DatetimeIndex([series.last_load])
    end = to_wall(shift(last, step, series.timezone), series.timezone)[0].normalize()
    start = (end - step.offset(steps)).normalize()
    once = {} if config.members else {"refit": "100y"}
    dates = {"test_start": start.date(), "test_end": None, **once}
    return config.updated({"backtest": dates})


def judge(
    challenger: SeriesRun,
    champion: Forecaster | None,
    trained_on: LoadSeries,
    *,
    corrected: bool = False,
) -> Decision:
    """Whether `challenger` is no worse on its holdout than `champion`, and than the naive forecast.

    If the champion's load has since been `corrected`, it has to win clearly to stay.
    """
    config, details = challenger.problem.config, challenger.evaluation.details
    metric, tolerance = config.validation.point_metric, config.operations.retrain.tolerance
    allowed = max(tolerance, CORRECTED) if corrected else tolerance
    decision = _against_champion(challenger, champion, trained_on, allowed)
    rival = list(baseline_lags(challenger.series.step))[-1]
    ours, naive = (METRICS[metric](details["actual"], details[key]) for key in ("forecast", rival))
    if not decision.promote or ours is None or naive is None or _within(ours, naive, tolerance):
        return replace(decision, metric=metric, challenger=ours, naive=naive)
    reason = (
        f"The challenger's {metric.upper()} is {amount(ours, 5)}, and that of the naive "
        f"forecast, the same as {rival.replace('_', ' ')}, only {amount(naive, 5)}."
    )
    return Decision(False, reason, metric, ours, decision.champion, naive)


def against_borrowed(decision: Decision, own: pd.DataFrame, borrowed: pd.DataFrame) -> Decision:
    """A series' first model has to beat the forecasts that it has been borrowing, if any."""
    theirs = borrowed.drop_duplicates("time", keep="last").set_index("time")["forecast"]
    both = own.assign(borrowed=own["time"].dt.tz_convert("UTC").map(theirs))
    both = both.dropna(subset=["actual", "borrowed"])
    if not decision.promote or both["issued"].nunique() < BORROWED_DAYS:
        return decision
    metric = decision.metric
    ours, its = (METRICS[metric](both["actual"], both[key]) for key in ("forecast", "borrowed"))
    if ours is None or its is None:
        return decision
    reason = (
        f"From {both['time'].min():%Y-%m-%d} to {both['time'].max():%Y-%m-%d} its own model's "
        f"{metric.upper()} is {amount(ours, 5)}, and that of the borrowed forecasts "
        f"{amount(its, 5)}."
    )
    return replace(decision, promote=_within(ours, its, 0), reason=reason, champion=its)


def _within(error: float, other: float, percent: float) -> bool:
    return error <= other * (1 + percent / 100 + ROUNDING)


def _against_champion(
    challenger: SeriesRun, champion: Forecaster | None, trained_on: LoadSeries, tolerance: float
) -> Decision:
    """A champion that has seen the holdout would win unfairly. Its spec is then fitted again on
    the load before the holdout, as that load stood when it was trained: `trained_on`.
    """
    config, series = challenger.problem.config, challenger.series
    if champion is None:
        return Decision(True, "The challenger has no rival.")
    job = (champion.step, champion.timezone, champion.config.forecast)
    if job != (series.step, series.timezone, config.forecast):
        return Decision(True, "The champion is for another step, zone or `forecast` setting.")
    try:
        theirs = _champion_forecasts(challenger, champion, trained_on)
    except InputError as error:
        return Decision(True, f"The champion cannot forecast from this data. {error}")

    same, theirs = theirs is None, challenger.forecasts if theirs is None else theirs
    theirs = theirs[["issued", "time", "forecast"]].rename(columns={"forecast": "champion"})
    both = challenger.forecasts.merge(theirs).dropna(subset="actual")
    metric = config.validation.point_metric
    ours, its = (METRICS[metric](both["actual"], both[key]) for key in ("forecast", "champion"))
    days = f"{both['time'].min():%Y-%m-%d} to {both['time'].max():%Y-%m-%d}"
    if ours is None or not np.isfinite(both["forecast"]).all():
        return Decision(False, f"The challenger has no {metric.upper()} from {days}.", metric)
    if its is None:
        return Decision(True, f"The champion has no {metric.upper()} from {days}.", metric, ours)
    if same:
        reason = (
            "This is only a refit of the champion's design, so there was no contest. "
            f"From {days} its {metric.upper()} is {amount(ours, 5)}."
        )
        return Decision(True, reason, metric, ours, its, refit=True)
    reason = (
        f"From {days} the challenger's {metric.upper()} is {amount(ours, 5)} and the champion's "
        f"{amount(its, 5)}."
    )
    return Decision(_within(ours, its, tolerance), reason, metric, ours, its)


def inherited_record(
    challenger: SeriesRun, champion: Forecaster, trained_on: LoadSeries
) -> ForecastHistory | None:
    """The errors that the champion has really made, if they hold for the challenger too."""
    series, until = challenger.series, champion.trained_until
    then, now = (one.frame[LOAD][one.frame.index < until].dropna() for one in (trained_on, series))
    if not _same(champion.spec, challenger.tuning.spec) or not then.equals(now):
        return None
    return champion.record_until(series, last_arrival(series, champion.config))


def record_to_keep(challenger: SeriesRun, record: ForecastHistory) -> ForecastHistory:
    """Without the members' forecasts that no weight from the holdout on can depend on.

    A model is stored every day, and they would be an eighth of it.
    """
    problem = challenger.problem
    grid, first = problem.cleaned.aligned.grid, int(problem.timeline.blocks[0].cutoff[0])
    oldest = first + grid.epoch - WINDOW * Schedule(problem.config.forecast, grid).stride
    members = record.members.copy()
    members[record.targets() < oldest] = np.nan
    return replace(record, members=members)


def _champion_forecasts(
    challenger: SeriesRun, champion: Forecaster, trained_on: LoadSeries
) -> pd.DataFrame | None:
    """None if they are bound to be the challenger's."""
    series, timeline = challenger.series, challenger.problem.timeline
    origins, same = Origins.joined(timeline.blocks), _same(champion.spec, challenger.tuning.spec)
    if missing := [name for name in champion.needs if name not in series.frame]:
        raise InputError(f"It needs {champion.labels.get(missing[0], missing[0])!r}.")
    if champion.history is not None:
        own = continuing(champion.history, series, origins.issued[0])
        own = replace(own, frame=own.frame.reindex_like(series.frame))
        # Of versioned weather it keeps what it was given at the time, not the newest.
        compared = [LOAD] if series.vintages is not None else list(series.frame)
        unchanged = own.frame[compared].equals(series.frame[compared])
        if unchanged and same:
            return None  # It learns daily, so it is the challenger already.
        series = own
    # What the user has confirmed since holds for the champion too.
    rules = champion.config.with_factors_of(challenger.problem.config)
    cleaned = then = clean(series, rules)
    if champion.has_seen(origins.issued[0]):
        if champion.history is None:
            # The same times as the series, so that both lie on one grid.
            frame = trained_on.frame.reindex_like(series.frame).fillna(series.frame)
            before = frame.index < origins.issued[0]
            if same and frame[before].equals(series.frame[before]):
                return None  # The same fits would give the same numbers.
            then = clean(replace(series, frame=frame), rules)
        record = calibrate(replace(challenger.problem, cleaned=then), champion.spec)
        model = refit(champion.spec, then, origins)
    else:
        model, record = champion.ensemble, champion.record_until(series, origins.issued[0])
    schedule = Schedule(champion.config.forecast, cleaned.aligned.grid)
    return pd.concat(
        released(one, schedule, ()) for one in issue([origins], cleaned, model, record)
    )


def _same(one: ModelSpec, other: ModelSpec) -> bool:
    def described(spec: ModelSpec) -> object:
        members = {name: described(member) for name, member in spec.members.items()}
        # The lags' order is only their rank.
        settings, inputs = spec.config.training_settings(), sorted(spec.inputs, key=lag_of)
        return vars(spec) | {"config": settings, "inputs": inputs, "members": members}

    return described(one) == described(other)
