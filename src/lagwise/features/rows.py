"""Which rows of the history a model is trained on."""

from typing import get_args

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.config.stages import RowsConfig, Weekday
from lagwise.errors import InputError
from lagwise.features.lagmatrix import reads_marked


def choose_rows(
    config: RowsConfig,
    *,
    rows: Ints,
    wall: pd.DatetimeIndex,
    special: Bools,
    lags: Ints,
    forecast_start: pd.Timestamp,
    seed: int,
) -> Ints:
    """Those of `rows` that pass `config`, in order.

    `rows` are positions on a grid whose local times are `wall` and whose special days are marked
    in `special`.
    """
    if not len(rows):
        return rows
    if config.same_season_months is not None:
        months_before = (forecast_start.month - wall[rows].month.to_numpy()) % 12
        rows = _keep(rows, months_before < config.same_season_months, "same_season_months")
    # A week or a month is not special for starting on a holiday.
    if config.drop_special_days and wall[1] - wall[0] <= pd.Timedelta(days=1):
        ordinary = ~special[rows] & ~reads_marked(special, rows, lags)
        rows = _keep(rows, ordinary, "drop_special_days")
    if config.weekday is not None:
        wanted = get_args(Weekday).index(config.weekday)
        rows = _keep(rows, wall[rows].day_of_week.to_numpy() == wanted, "weekday")
    if config.sample is not None:
        rows = rows[stratified_sample(wall[rows].day_of_week.to_numpy(), config.sample, seed=seed)]
    return rows if config.last is None else rows[-config.last :]


def stratified_sample(strata: Ints, share: float, *, seed: int) -> Ints:
    """Ascending indices of a random `share` of each stratum; at least one from each."""
    random = np.random.default_rng(seed)
    groups = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    drawn = [random.permutation(group)[: max(1, round(share * len(group)))] for group in groups]
    return np.sort(np.concatenate(drawn))


def _keep(rows: Ints, passed: Bools, key: str) -> Ints:
    if not passed.any():
        raise InputError(
            f"rows.{key} leaves none of the {len(rows):,} training rows. "
            "Give a longer history, or turn that setting off."
        )
    return rows[passed]
