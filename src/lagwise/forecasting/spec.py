"""The model spec: all that is decided before a model is fitted, such as its inputs and its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.grid import Span
from lagwise.clock.schedule import Schedule
from lagwise.config.project import Config
from lagwise.config.stages import RowsConfig, Weekday
from lagwise.errors import InputError
from lagwise.features.calendar import WEEKDAYS
from lagwise.features.catalog import Catalog, lag_of
from lagwise.features.lagmatrix import reads_marked
from lagwise.features.site import Site
from lagwise.features.timing import Timing
from lagwise.features.view import Feature
from lagwise.methods import MEMBERS
from lagwise.models.kernels import Relevance

OFFSET, SMOOTHING, MEMBER, TRANSFORM = "offset:", "smoothing:", "member:", "transform:load"
"""The structure's names among a spec's `params`. The first three go on with whose it is."""


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A config with its inputs selected and its hyperparameters chosen."""

    config: Config
    inputs: tuple[str, ...]
    params: Mapping[str, Any] = field(default_factory=dict)
    """What the search adopted: values for `model.params`, and of the structure, whose names are
    like `offset:wind`."""
    site: Site = field(default_factory=Site)
    relevance: Relevance | None = None
    members: Mapping[str, "ModelSpec"] = field(default_factory=dict)
    """The specs of the members that are recipes or models."""
    by_weekday: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Each weekday's own `params`, if each had a search."""
    trial: bool = False
    """In selection and search, a sample of the slots and rows stands for all."""

    @property
    def slots(self) -> int | None:
        """How many evenly spread slots to forecast; None for all."""
        return self.config.validation.slots if self.trial else None

    @property
    def parts(self) -> list["ModelSpec"]:
        """It and its members' specs."""
        return [self, *self.members.values()]

    @property
    def lags(self) -> list[int]:
        return sorted(lag for lag in map(lag_of, self.inputs) if lag)

    @property
    def model_params(self) -> dict[str, Any]:
        own = {name: value for name, value in self.params.items() if ":" not in name}
        return {**self.config.model.params, **own}

    @property
    def log(self) -> bool:
        """Whether it models the logarithm, wherever the load stays well above zero."""
        return bool(self.params.get(TRANSFORM, self.config.features.transform) == "log")

    @property
    def member_names(self) -> list[str]:
        """The config's members, without those that the search left out."""
        return [one.name for one in self.config.members if self.params.get(MEMBER + one.name, True)]

    @property
    def timings(self) -> dict[str, Timing]:
        """Those of the covariates that the search moved or smoothed."""
        names = (name.removeprefix(OFFSET) for name in self.params if name.startswith(OFFSET))
        return {n: Timing(self.params[OFFSET + n], self.params[SMOOTHING + n]) for n in names}

    def applied(self, aligned: AlignedSeries) -> AlignedSeries:
        """The series with its covariates as the model takes them: blended, moved and smoothed."""
        aligned = self.site.applied(aligned)
        values, ahead = dict(aligned.covariates), whole_days(self.config, aligned)
        for name, timing in self.timings.items():
            if name in values:
                values[name] = timing.applied(values[name], aligned.grid, ahead=ahead)
        return replace(aligned, covariates=values)

    def on(self, weekday: int) -> "ModelSpec":
        """With the hyperparameters of a weekday, counted from 0 for Monday."""
        return replace(self, params=self.by_weekday.get(WEEKDAYS[weekday], self.params))

    def features(self, aligned: AlignedSeries) -> list[Feature]:
        """The inputs as the model gets them: lags from the shortest, then the others."""
        catalog = catalog_for(self.config, aligned)
        others = [name for name in self.inputs if not lag_of(name)]
        return [catalog[name] for name in (*(f"lag_{lag}" for lag in self.lags), *others)]

    def groups(self, aligned: AlignedSeries) -> list[str]:
        """The kinds of its inputs, such as load and weather."""
        return sorted({feature.group for feature in self.features(aligned)})

    def without_covariates(self, aligned: AlignedSeries) -> "ModelSpec":
        kept = [f.name for f in self.features(aligned) if f.group in ("load", "calendar")]
        members = {n: one for n, one in self.members.items() if not one.covariates(aligned)}
        left_out = [name for name in MEMBERS.entries if not MEMBERS.load(name).in_backup]
        named = [one for one in self.config.model.members if one.name not in left_out]
        plain = replace(self, config=self.config.with_keys("model", members=named), members=members)
        return replace(plain, inputs=tuple(kept), site=Site(self.site.location), relevance=None)

    def covariates(self, aligned: AlignedSeries, *, stand_ins: bool = False) -> list[str]:
        """The series' columns that the inputs are made of, and those that could stand in."""
        blends = (self.site.blend(name).items() for name in self.reads(aligned))
        named = {column for blend in blends for column, share in blend if share or stand_ins}
        others = (one.covariates(aligned, stand_ins=stand_ins) for one in self.members.values())
        return sorted(named.union(*others))

    def known(self, aligned: AlignedSeries) -> dict[str, Bools]:
        """Where each covariate that the inputs need is known. A blend goes by its main station."""
        known = self.site.applied(aligned).covariate_known
        found = {next(iter(self.site.blend(name))): known[name] for name in self.reads(aligned)}
        for one in self.members.values():
            for name, where in one.known(aligned).items():
                found[name] = where & found.get(name, where)
        return found

    def reads(self, aligned: AlignedSeries) -> list[str]:
        """The covariates of its own inputs, with a blend under the name of its kind."""
        return sorted({name for feature in self.features(aligned) for name in feature.reads})

    def first_target(self, aligned: AlignedSeries, cutoff: int = 0) -> int:
        """The first position that the training start and the window let a model learn from."""
        backtest, grid = self.config.backtest, aligned.grid
        first = grid.start_of(pd.Timestamp(backtest.train_start)) if backtest.train_start else 0
        if backtest.window:
            first = max(first, cutoff - Span.parse(backtest.window).in_steps(grid.step))
        return first

    def learnable(self, aligned: AlignedSeries) -> Bools:
        """Whether each position has load, its lags and every covariate."""
        reach = max((feature.reach for feature in self.features(aligned)), default=0)
        usable = aligned.trainable.copy()
        usable[: max(self.first_target(aligned), int(np.argmax(aligned.known)) + reach)] = False
        for known in self.known(aligned).values():
            usable &= known
        # Just after a long gap the nearest lag is made up, and would teach a false relation.
        return usable & np.roll(aligned.known, min(self.lags, default=0))

    def training_targets(
        self, aligned: AlignedSeries, cutoff: int, *, start: int | None = None
    ) -> Ints:
        """The positions before `cutoff` to learn from, for forecasts from `start` on."""
        first = self.first_target(aligned, cutoff)
        rows = first + np.flatnonzero(self.learnable(aligned)[first:cutoff])
        if len(rows) < 2:
            raise InputError(
                f"There is nothing to train on before {aligned.grid.times[cutoff]:%Y-%m-%d}: no "
                "time has load, its lags and every covariate. Give more history, or fewer inputs."
            )
        return choose_rows(
            self.config.rows,
            rows=rows,
            wall=aligned.grid.times,
            special=aligned.special,
            lags=np.array(self.lags, dtype=int),
            forecast_start=aligned.grid.times[cutoff if start is None else start],
            seed=self.config.seed,
        )


def whole_days(config: Config, aligned: AlignedSeries) -> bool:
    """Whether each forecast ends at midnight, and so has the covariates of all its days."""
    schedule = Schedule(config.forecast, aligned.grid)
    return not schedule.within_day and schedule.horizon % aligned.grid.per_day == 0


def catalog_for(config: Config, aligned: AlignedSeries) -> Catalog:
    whole, direct = whole_days(config, aligned), config.model.strategy == "direct"
    return Catalog(aligned.grid.step, aligned.covariates, whole_days=whole, direct=direct)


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
