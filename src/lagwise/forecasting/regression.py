"""What the direct and recursive strategies share: a learner for each group of rows."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins
from lagwise.errors import InputError
from lagwise.features.rows import stratified_sample
from lagwise.features.view import Feature
from lagwise.forecasting.design import Design
from lagwise.forecasting.learner import Learner
from lagwise.forecasting.rows import TrainingRows
from lagwise.forecasting.threads import map_threads
from lagwise.forecasting.units import Units
from lagwise.models import MODELS

MIN_ROWS = 2


@dataclass(eq=False)
class Regression(ABC):
    """Forecasts a horizon with regressors on a lag matrix."""

    design: Design
    units: Units = field(default_factory=lambda: Units(None, ()))
    learners: dict[int, Learner] = field(default_factory=dict)

    @abstractmethod
    def table(self, aligned: AlignedSeries, targets: Ints, *, thin: bool = False) -> TrainingRows:
        """The rows that teach `targets`; with `thin`, those of the validation's slots only."""

    @abstractmethod
    def predict(
        self, aligned: AlignedSeries, origins: Origins, *, muted: Collection[str] = ()
    ) -> Floats:
        """One row per origin, one column per lead. `muted` groups of inputs take typical values."""

    def prepare(
        self, aligned: AlignedSeries, cutoff: int, *, start: int | None, thin: bool
    ) -> TrainingRows:
        """Choose the units, and build the training rows from the load before `cutoff`."""
        targets = self.design.training_targets(aligned, cutoff, start=start)
        config = self.design.config
        if thin and config.search.sample:
            weekdays = aligned.grid.times[targets].day_of_week.to_numpy()
            targets = targets[stratified_sample(weekdays, config.search.sample, seed=config.seed)]
        aligned = self.design.site.applied(aligned)
        self.units = Units.learn(aligned, targets, log=config.features.transform == "log")
        return self.table(aligned, targets, thin=thin)

    def fit(
        self, aligned: AlignedSeries, cutoff: int, *, start: int | None = None, thin: bool = False
    ) -> None:
        self.learn(self.prepare(aligned, cutoff, start=start, thin=thin))

    def learn(self, table: TrainingRows) -> None:
        def fit(key: int) -> Learner:
            return Learner.fit(self.design.on(key % 7), table.take(table.group == key))

        keys, counts = np.unique(table.group, return_counts=True)
        enough = [int(key) for key in keys[counts >= MIN_ROWS]]
        if not enough:
            raise InputError(
                f"Only {len(table.y)} training rows are left for {len(keys)} models. "
                "Give more history."
            )
        # The other libraries start threads of their own.
        ours = self.design.config.model.method in MODELS.entries
        fitted = map_threads(fit, enough) if ours else map(fit, enough)
        self.learners = dict(zip(enough, fitted, strict=True))

    def apply(self, X: Floats, group: Ints, muted: Sequence[int] = ()) -> Floats:
        """Each row by its group's learner, or by the nearest group's if it has none."""
        result = np.empty(len(X))
        for key in np.unique(group).tolist():
            learner = self.learners.get(key)
            if learner is None:
                learner = self.learners[min(self.learners, key=lambda other: abs(other - key))]
            rows = X[group == key]
            rows[:, muted] = learner.typical[list(muted)]
            result[group == key] = learner.predict(rows)
        return result

    def weekday(self, aligned: AlignedSeries, targets: Ints) -> Ints:
        """Each target's weekday if weekdays have their own learners, else 0."""
        if not self.design.config.model.per_weekday or aligned.grid.step.minutes > 1440:
            return np.zeros_like(targets)
        return np.asarray(aligned.days.dates.day_of_week)[aligned.days.of_position[targets]].astype(
            int
        )

    @property
    def notes(self) -> list[str]:
        said = (learner.regressor.notes() for learner in self.learners.values())
        return list(dict.fromkeys(note for notes in said for note in notes))[:3]

    def describe(self) -> dict[str, Any]:
        """What each regressor tells of itself, by group."""
        told = {str(key): learner.regressor.describe() for key, learner in self.learners.items()}
        return {key: description for key, description in told.items() if description}


def columns_of(features: Sequence[Feature], groups: Collection[str]) -> list[int]:
    return [column for column, feature in enumerate(features) if feature.group in groups]
