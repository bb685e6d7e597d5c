"""A model: its members, their weights, and how a model of each kind becomes a member."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.level_shift import LevelShift
from lagwise.clock.grid import Span, WallGrid, seasons
from lagwise.clock.schedule import Origins
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.forecasting.design_matrix import days_kept, epochs
from lagwise.forecasting.member import Archive, AsOfView, Member, Prediction
from lagwise.forecasting.regression import regression_for
from lagwise.forecasting.spec import ModelSpec
from lagwise.forecasting.weights import ensemble_weights
from lagwise.methods import ALL_MODELS, MEMBERS
from lagwise.models.protocols import WholeSeriesModel

LEADS = 24
"""About this many leads stand for all in setting the weights."""
TRIAL_WEIGHTS = 40
"""How often a trial sets the weights."""
MODEL_PRIOR = 0.4
"""That of `model.method`, where it works beside other members."""


@dataclass(eq=False)
class Ensemble:
    """Members whose forecasts are mixed by their recent errors."""

    spec: ModelSpec
    members: Mapping[str, Member]
    since: int = 0
    """The first position that could be learned from, counted from 1970."""
    fitted: int = 0
    """The cutoff at which it learned, also from 1970. `backtest.refit` counts from there."""
    stored: bool = False
    """Whether it is a finished model, and not part of a backtest."""

    @classmethod
    def of(cls, spec: ModelSpec, step: Span) -> "Ensemble":
        """The members that `spec` names and that mean something at `step`, yet to learn."""
        config, method = spec.config, spec.config.model.method
        if not config.members:
            return cls(spec, {method: member_for(spec, step)})
        days, members = days_kept(spec, step), dict[str, Member]()
        alone = replace(spec, config=config.with_keys("model", members=[]), members={})
        for name in filter(MEMBERS.entries.__contains__, spec.member_names):
            kind = MEMBERS.load(name)
            if spec.trial and not kind.in_trials:
                continue
            if not kind.across_slots or step.unit == "minute":
                own = kind.learns_as_it_goes
                members[name] = kind() if own else Refitted.of(alone, step, days, kind)
        for name, other in () if spec.trial else spec.members.items():
            members[name] = Refitted.of(other, step, days)
        if not config.by_slot:
            members[method] = replace(Refitted.of(alone, step, days), prior=MODEL_PRIOR)
        first = next(iter(MEMBERS.entries))
        return cls(spec, members or {first: MEMBERS.load(first)()})

    def view(self, data: Cleaned | AlignedSeries, origins: Origins) -> AsOfView:
        """What the members may see of `data` at `origins`."""
        view, seen = AsOfView.of(self.spec, data, origins), origins.cutoff
        grid = view.past.grid
        fitted = self.fitted - grid.epoch
        if (every := Span.parse(self.spec.config.refit).in_steps(grid.step)) > grid.per_day:
            seen = np.maximum(fitted + (seen - fitted) // every * every, 1)
        now = int(origins.cutoff[0])
        return replace(
            view,
            seen=seen,
            since=(self.since - grid.epoch) // grid.per_day,
            shift=data.moved(fitted, now) if isinstance(data, Cleaned) else LevelShift(),
            stored=self.stored,
            peers=list(self.members.values()),
        )

    def forecasts(self, view: AsOfView) -> list[Prediction]:
        """Each member's."""
        return [ask(member, view) for member in self.members.values()]

    def weights(
        self, errors: Floats, targets: Ints, view: AsOfView, present: Bools | None = None
    ) -> Floats:
        """By origin and member, from the `errors` at `targets`, by forecast, lead and member."""
        prior = np.array([member.prior for member in self.members.values()], dtype=float)
        cutoffs, schedule, trial = view.origins.cutoff, view.schedule, self.spec.trial
        # Weights move slowly, and neighbouring leads err alike.
        every = max(1, len(cutoffs) // TRIAL_WEIGHTS) if trial else 1
        leads = slice(None, None, 1 if trial else max(1, schedule.horizon // LEADS))
        errors, targets, stride = errors[:, leads], targets[:, leads], schedule.stride
        weights = ensemble_weights(errors, targets, cutoffs[::every], prior, stride, present)
        return np.repeat(weights, every, axis=0)[: len(cutoffs)]

    @property
    def main(self) -> Member:
        """The member that stands for all where there are no errors to weigh them by."""
        return max(self.members.values(), key=lambda member: member.prior)

    def describe(self) -> dict[str, Any]:
        """What its members tell of themselves, as JSON values."""
        if len(self.members) == 1:
            return self.main.describe()
        told = {name: said for name, one in self.members.items() if (said := one.describe())}
        return {"members": list(self.members)} | told

    def notes(self) -> list[str]:
        return [note for member in self.members.values() for note in member.notes()]


def fit_ensemble(spec: ModelSpec, aligned: AlignedSeries, cutoff: int, start: int) -> Ensemble:
    """The spec's ensemble, fitted on the load before `cutoff` for forecasts from `start` on."""
    grid, model = aligned.grid, Ensemble.of(spec, aligned.grid.step)
    model.fitted = cutoff + grid.epoch
    if spec.config.members:
        spec.training_targets(aligned, cutoff)  # Refuses a history with nothing to learn.
        model.since = int(np.argmax(spec.learnable(aligned))) + grid.epoch
    view = model.view(aligned, _origin(grid, cutoff, start))
    for member in model.members.values():
        member.learn(view)
    return model


def refit(spec: ModelSpec, cleaned: Cleaned, block: Origins) -> Ensemble:
    """The spec's ensemble, fitted on what was known at the block's first issue time."""
    aligned = cleaned.as_of(int(block.cutoff[0])).at(block.issued[0])
    return fit_ensemble(spec, aligned, int(block.cutoff[0]), int(block.start[0]))


def fits(spec: ModelSpec, blocks: Sequence[Origins]) -> Sequence[Origins]:
    """The blocks that each need a fit. Named members keep learning, so one fit serves them all."""
    return [Origins.joined(blocks)] if spec.config.members else blocks


def seen_by(member: Member, view: AsOfView) -> tuple[AsOfView, LevelShift]:
    """`view` at the level that `member` works at, and the shift from there to today's."""
    return (view, LevelShift()) if member.learns_as_it_goes else (view.unshifted(), view.shift)


def ask(member: Member, view: AsOfView) -> Prediction:
    """A member's forecasts by origin and lead, at the load's present level."""
    own, shift = seen_by(member, view)
    made, shape = member.forecast(own), (len(view.origins), view.schedule.horizon)

    def table(rows: Floats) -> Floats:
        ends = [np.atleast_1d(row)[-shape[1] :] for row in rows]
        if [end.shape for end in ends] != [shape[1:]] * shape[0]:
            raise InputError(
                f"{type(member).__name__}.forecast must give a row for each of the {shape[0]} "
                f"origins, with at least the {shape[1]} steps of the horizon."
            )
        return shift.applied(np.array(ends, dtype=float))

    quantiles = {level: table(rows) for level, rows in made.quantiles.items()}
    return replace(made, values=table(made.values), quantiles=quantiles)


def is_member(kind: type) -> bool:
    return Member in kind.__mro__


def takes_whole_series(config: Config) -> bool:
    """Whether the model reads the series itself, so that there is nothing to select."""
    kind = ALL_MODELS.load(config.model.method)
    return is_member(kind) or issubclass(kind, WholeSeriesModel)


def member_for(spec: ModelSpec, step: Span) -> Member:
    """The spec's `model.method` as a member, yet to learn."""
    config = spec.config
    if not takes_whole_series(config):
        return regression_for(spec)
    offered = {"seasons": seasons(step), "random_state": config.seed}
    model = ALL_MODELS.build(config.model.method, spec.model_params, **offered)
    return cast(Member, model) if is_member(type(model)) else SeriesMember(model)


@dataclass(eq=False)
class SeriesMember(Member):
    """A model of the series itself, such as ARIMA."""

    model: WholeSeriesModel

    def learn(self, view: AsOfView) -> None:
        [(history, _)] = view.frames()
        self.model.fit(history)

    def forecast(self, view: AsOfView) -> Prediction:
        paths = [self.model.forecast(*each)[-view.schedule.horizon :] for each in view.frames()]
        return Prediction(np.array(paths))

    def save(self, archive: Archive) -> dict[str, Any]:
        return dict(archive.put_object(self.model))

    def load(self, state: Mapping[str, Any], archive: Archive) -> None:
        self.model = archive.get_object(state)


@dataclass(eq=False)
class Refitted(Member):
    """A member that keeps a fit, beside others. It has its own spec and `backtest.refit`.

    A backtest fits it whenever that comes round. A stored ensemble keeps the last fit.
    """

    spec: ModelSpec
    days: int
    """The most that it learns from."""
    build: Callable[[], Member]
    member: Member
    prior: float
    cutoff: int | None = None
    """That of the fit which `member` holds, counted from 1970."""

    learns_as_it_goes = True

    @classmethod
    def of(cls, spec: ModelSpec, step: Span, days: int, kind: type | None = None) -> "Refitted":
        """The spec's `model.method`, or else a member of the class `kind`."""
        most = days * step.per_day
        window = min(Span.parse(spec.config.backtest.window or 0).in_steps(step) or most, most)
        spec = replace(spec, config=spec.config.with_keys("backtest", window=str(window)))
        build = kind or partial(member_for, spec, step)
        return cls(spec, days, build, member := build(), member.prior)

    def learn(self, view: AsOfView) -> None:
        cutoff = int(self._due(view)[0])
        self.member, self.cutoff = self._fit(view.past, cutoff), cutoff + view.past.grid.epoch

    def forecast(self, view: AsOfView) -> Prediction:
        made = [(which, ask(member, own)) for member, own, which in self._fits(view)]
        order = np.argsort(np.concatenate([which for which, _ in made]))
        values = np.concatenate([one.values for _, one in made])[order]
        quantiles = {
            level: np.concatenate([one.quantiles[level] for _, one in made])[order]
            for level in made[0][1].quantiles
        }
        return Prediction(values, quantiles)

    def explain(self, view: AsOfView) -> dict[frozenset[str], Floats]:
        [(member, own, _)] = self._fits(view)
        return member.explain(own)

    def save(self, archive: Archive) -> dict[str, Any]:
        fit = None if self.cutoff is None else self.member.save(archive)
        return {"cutoff": self.cutoff, "fit": fit}

    def load(self, state: Mapping[str, Any], archive: Archive) -> None:
        if (cutoff := state["cutoff"]) is not None:
            self.cutoff = cutoff
            self.member.load(state["fit"], archive)

    def describe(self) -> dict[str, Any]:
        return self.member.describe()

    def notes(self) -> list[str]:
        return self.member.notes()

    def _fits(self, view: AsOfView) -> Iterator[tuple[Member, AsOfView, Ints]]:
        """Each fit that the origins need, with the view and the numbers of those that it serves."""
        cutoffs, view = self._due(view), replace(view, spec=self.spec)
        if view.stored and self.cutoff is not None:
            # The stored fit has seen the load of any earlier origin, and so must not serve it.
            cutoffs[cutoffs + view.past.grid.epoch >= self.cutoff] = -1
        for cutoff in np.unique(cutoffs).tolist():
            which = np.flatnonzero(cutoffs == cutoff)
            if cutoff < 0:
                yield self.member, view[which], which
            else:
                yield self._fit(view.past, cutoff), replace(view[which], shift=LevelShift()), which

    def _due(self, view: AsOfView) -> Ints:
        """The cutoff of each origin's fit. Refits are counted from the start of the epoch."""
        grid, cutoffs = view.past.grid, view.seen.copy()
        every = Span.parse(self.spec.config.refit).in_steps(grid.step)
        for epoch, inside in epochs(view.since, cutoffs // grid.per_day, self.days):
            if epoch.start > view.since:
                cutoffs[inside] -= (cutoffs[inside] - epoch.start * grid.per_day) % every
        return cutoffs

    def _fit(self, past: AlignedSeries, cutoff: int) -> Member:
        member = self.build()
        try:
            member.learn(AsOfView.of(self.spec, past, _origin(past.grid, cutoff, cutoff)))
        except InputError as error:
            raise InputError(f"model.members: {self.spec.config.recipe}: {error}") from None
        return member


def _origin(grid: WallGrid, cutoff: int, start: int) -> Origins:
    issued = pd.DatetimeIndex([grid.instant_of(cutoff)])
    return Origins(issued, np.array([start]), np.array([cutoff]))
