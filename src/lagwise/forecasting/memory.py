"""The history that a model with members carries, so that recent load is all it must be given."""

from dataclasses import replace

import pandas as pd

from lagwise.clock.grid import grid
from lagwise.clock.span import Span, seasons
from lagwise.forecasting.design import Design
from lagwise.forecasting.members import days_kept
from lagwise.series import LoadSeries

CONTEXT_CYCLES = 20
"""Weeks of history, beyond the longest lag, that cleaning and smoothing are given."""
_LONG_AGO = pd.Timestamp(0, tz="UTC")


def needed(frame: pd.DataFrame, design: Design, step: Span, until: pd.Timestamp) -> pd.DataFrame:
    """`frame` without the rows that no forecast from `until` on has any use for."""
    lags = [lag for one in (design, *design.members.values()) for lag in one.lags]
    steps = max(lags, default=0) + CONTEXT_CYCLES * seasons(step)[-1]
    if design.config.combined:
        steps += days_kept(design, step) * (seasons(step)[0] if step.unit == "minute" else 1)
    return frame.iloc[max(0, int(frame.index.searchsorted(until)) - steps) :]


def continuing(history: pd.DataFrame, series: LoadSeries) -> LoadSeries:
    """`series`, with each of its columns preceded by what `history` holds from before it."""
    frame, vintages = series.frame, series.vintages
    older = history.reindex(columns=frame.columns)
    for column in frame:
        begins = frame[column].first_valid_index()
        older[column] = older[column].where(older.index < (begins or frame.index[0]))
    older = older.dropna(how="all")
    times = grid(
        min([*older.index[:1], frame.index[0]]), frame.index[-1], series.step, series.timezone
    )
    # Stamps that lie on another grid than the history's cannot continue it.
    if older.empty or frame.index[0] not in times:
        return series
    if vintages is not None:
        early = older[older.columns.intersection(vintages.columns)].rename_axis("time")
        vintages = pd.concat([early.reset_index().assign(issued=_LONG_AGO), vintages])
    frame = frame.reindex(times).fillna(older).rename_axis("time")
    return replace(series, frame=frame, vintages=vintages)
