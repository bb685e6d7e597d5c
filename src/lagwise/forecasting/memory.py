"""The history that a model with members carries, so that recent load is all it must be given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.clock.grid import grid
from lagwise.clock.span import Span, seasons
from lagwise.forecasting.design import Design
from lagwise.forecasting.members import days_kept
from lagwise.series import LoadSeries
from lagwise.series.versions import LONG_AGO

CONTEXT_CYCLES = 20
"""Weeks of history, beyond the longest lag, that cleaning and smoothing are given."""


def needed(frame: pd.DataFrame, design: Design, step: Span, until: pd.Timestamp) -> pd.DataFrame:
    """`frame` without the rows that no forecast from `until` on has any use for."""
    lags = [lag for one in (design, *design.members.values()) for lag in one.lags]
    steps = max(lags, default=0) + CONTEXT_CYCLES * seasons(step)[-1]
    if design.config.combined:
        steps += days_kept(design, step) * (seasons(step)[0] if step.unit == "minute" else 1)
    return frame.iloc[max(0, int(frame.index.searchsorted(until)) - steps) :]


def open_since(until: pd.Timestamp, step: Span) -> pd.Timestamp:
    """From when on the load that is given goes before the model's own: four weeks, or years."""
    return until - pd.Timedelta(minutes=4 * seasons(step)[-1] * step.minutes)


def continuing(history: pd.DataFrame, series: LoadSeries, recent: pd.Timestamp) -> LoadSeries:
    """`series` with the model's own `history` before `recent`, and before the series begins.

    So older load that was changed reaches a model only through a retrain, and its contest.
    """
    frame, vintages, step = series.frame, series.vintages, series.step
    values = history.reindex(columns=frame.columns).to_numpy(dtype=float, copy=True)
    for column, begins in enumerate(frame.index[frame.notna().to_numpy().argmax(axis=0)]):
        values[history.index >= max(recent, begins), column] = np.nan
    own = pd.DataFrame(values, history.index, frame.columns)[~np.isnan(values).all(axis=1)]
    times = grid(min([*own.index[:1], frame.index[0]]), frame.index[-1], step, series.timezone)
    # Stamps that lie on another grid than the history's cannot continue it.
    if own.empty or frame.index[0] not in times:
        return series
    if vintages is not None:
        kept = own[own.columns.intersection(vintages.columns)].dropna(how="all").rename_axis("time")
        others = vintages[~vintages["time"].isin(kept.index)]
        vintages = pd.concat([kept.reset_index().assign(issued=LONG_AGO), others])
    first, other = (each.reindex(times).to_numpy(dtype=float) for each in (own, frame))
    frame = pd.DataFrame(np.where(np.isnan(first), other, first), times.rename("time"), own.columns)
    return replace(series, frame=frame, vintages=vintages)
