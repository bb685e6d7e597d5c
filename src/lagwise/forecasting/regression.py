"""A regressor as a member, under the direct or the recursive strategy."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.errors import InputError
from lagwise.features.catalog import input_matrix
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.scaling import Scaling, TargetTransform, fit_scaling
from lagwise.features.view import Feature, Rows, View
from lagwise.forecasting.design_matrix import MIN_ROWS, Pairs, columns_of, direct_inputs
from lagwise.forecasting.member import Archive, AsOfView, Member, Prediction, subsets
from lagwise.forecasting.spec import ModelSpec, stratified_sample
from lagwise.forecasting.threads import map_threads
from lagwise.methods import ALL_MODELS, MODELS
from lagwise.methods.table import is_dotted
from lagwise.models.protocols import Regressor, StoredAsArrays

MAX_PAIRS, MAX_CELLS = 500_000, 30_000_000
"""The most rows of a direct table, and cells of a recursive one. Older rows are left out."""


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """Rows for a regressor, in time order."""

    X: Floats
    y: Floats
    group: Ints
    """Rows of one group share a model."""
    phase: Floats
    """The group's place in the horizon, from 0 to 1."""
    names: Sequence[str]
    bends: Sequence[int]
    """The columns whose effect is not one straight line: the weather."""
    shared: int = 0
    """How many of the first columns are lags on the target's own scale."""

    def take(self, rows: Any) -> "TrainingRows":
        return replace(
            self, X=self.X[rows], y=self.y[rows], group=self.group[rows], phase=self.phase[rows]
        )


@dataclass(frozen=True, eq=False)
class Learner:
    """One fitted regressor, with the scaling of its inputs and target."""

    regressor: Any
    """An `Estimator`, which may be a `Regressor`."""
    inputs: Scaling
    target: Scaling
    typical: Floats
    """The mean of each input, which stands in for one that is left out of an explanation."""

    @classmethod
    def fit(cls, spec: ModelSpec, rows: TrainingRows) -> "Learner":
        from sklearn.utils._param_validation import InvalidParameterError  # Slow to import.

        config = spec.config
        inputs, target = (fit_scaling(config.features.scaling, part) for part in (rows.X, rows.y))
        inputs.offset[: rows.shared], inputs.scale[: rows.shared] = target.offset, target.scale
        method = config.model.method
        offered = {"random_state": config.seed, "n_lags": len(spec.lags), "bends": rows.bends}
        # Other models have other `weights`.
        if spec.relevance and {"bends", "weights", "noise"} <= {*ALL_MODELS.options(method)}:
            offered |= spec.relevance.along(rows.names, len(rows.bends))(float(rows.phase[0]))
        regressor = ALL_MODELS.build(method, spec.model_params, **offered)
        try:
            regressor.fit(inputs.apply(rows.X), target.apply(rows.y))
        except InvalidParameterError as error:
            raise InputError(f"model.params: {error}") from error
        return cls(regressor, inputs, target, rows.X.mean(axis=0))

    def predict(self, X: Floats) -> Floats:
        predict = getattr(self.regressor, "predict_fast", None) or self.regressor.predict
        return self.target.invert(np.ravel(predict(self.inputs.apply(X))))

    def save(self, method: str, archive: Archive) -> dict[str, Any]:
        # One array for all the small ones: opening one costs more than reading it.
        inputs = np.array([self.inputs.offset, self.inputs.scale, self.typical])
        columns = np.c_[inputs, [self.target.offset, self.target.scale, 0]]
        scaling, own = archive.put({"scaling": columns}), self.regressor
        if is_dotted(method) or not isinstance(own, StoredAsArrays):
            return scaling | {"regressor": archive.put_object(own)}
        meta, arrays = own.to_arrays()
        return scaling | {"regressor": {"meta": meta, "arrays": archive.put(arrays)}}

    @classmethod
    def load(cls, state: Mapping[str, Any], method: str, archive: Archive) -> "Learner":
        if "pickle" in (stored := state["regressor"]):
            own = archive.get_object(stored)
        else:
            own = ALL_MODELS.load(method).from_arrays(stored["meta"], archive.get(stored["arrays"]))
        offset, scale, typical = archive.arrays[state["scaling"]]
        inputs, target = Scaling(offset[:-1], scale[:-1]), Scaling(offset[-1], scale[-1])
        return cls(own, inputs, target, typical[:-1])


@dataclass(eq=False)
class Regression(Member):
    """Forecasts a horizon with a regressor for each group of rows, such as a slot or a weekday."""

    spec: ModelSpec
    transform: TargetTransform = field(default_factory=lambda: TargetTransform(None, ()))
    learners: dict[int, Learner] = field(default_factory=dict)

    @abstractmethod
    def table(self, aligned: AlignedSeries, targets: Ints) -> TrainingRows:
        """The training rows for `targets`."""

    @abstractmethod
    def predict(self, aligned: AlignedSeries, origins: Origins, muted: Collection[str]) -> Floats:
        """One row per origin, one column per lead. `muted` groups of inputs take typical values."""

    def prepare(self, aligned: AlignedSeries, cutoff: int, start: int) -> TrainingRows:
        """Choose the transform, and build the training rows from the load before `cutoff`."""
        targets = self.spec.training_targets(aligned, cutoff, start=start)
        config = self.spec.config
        if self.spec.trial and config.search.sample:
            weekdays = aligned.grid.times[targets].day_of_week.to_numpy()
            targets = targets[stratified_sample(weekdays, config.search.sample, seed=config.seed)]
        aligned = self.spec.applied(aligned)
        self.transform = TargetTransform.learn(aligned, targets, log=self.spec.log)
        return self.table(aligned, targets)

    def learn(self, view: AsOfView) -> None:
        self.fit(self.prepare(view.past, int(view.origins.cutoff[0]), int(view.origins.start[0])))

    def forecast(self, view: AsOfView, muted: Collection[str] = ()) -> Prediction:
        values = np.empty((len(view.origins), view.schedule.horizon))
        for series, which in view.versions():
            values[which] = self.predict(self.spec.applied(series), view.origins[which], muted)
        return Prediction(values)

    def explain(self, view: AsOfView) -> dict[frozenset[str], Floats]:
        groups = self.spec.groups(view.past)
        return {heard: self.forecast(view, {*groups} - heard).values for heard in subsets(groups)}

    def save(self, archive: Archive) -> dict[str, Any]:
        method = self.spec.config.model.method
        learners = {key: one.save(method, archive) for key, one in self.learners.items()}
        return {"transform": asdict(self.transform), "learners": learners}

    def load(self, state: Mapping[str, Any], archive: Archive) -> None:
        method, transform = self.spec.config.model.method, state["transform"]
        self.transform = TargetTransform(**transform | {"like_load": tuple(transform["like_load"])})
        stored = state["learners"].items()
        self.learners = {int(key): Learner.load(one, method, archive) for key, one in stored}

    def fit(self, table: TrainingRows) -> None:
        """Fit a learner to each group that has enough rows."""

        def fit(key: int) -> Learner:
            return Learner.fit(self.spec.on(key % 7), table.take(table.group == key))

        keys, counts = np.unique(table.group, return_counts=True)
        enough = [int(key) for key in keys[counts >= MIN_ROWS]]
        if not enough:
            raise InputError(
                f"Only {len(table.y)} training rows are left for {len(keys)} models. "
                "Give more history."
            )
        # The other libraries start threads of their own.
        ours = self.spec.config.model.method in MODELS.entries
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
        if not self.spec.config.model.per_weekday or aligned.grid.step.above_daily:
            return np.zeros_like(targets)
        return np.asarray(aligned.days.dates.day_of_week, int)[aligned.days.of_position[targets]]

    def notes(self) -> list[str]:
        said = (regressor.notes() for regressor in self._telling().values())
        return list(dict.fromkeys(note for notes in said for note in notes))[:3]

    def describe(self) -> dict[str, Any]:
        """What each regressor tells of itself, by group."""
        told = {str(key): regressor.describe() for key, regressor in self._telling().items()}
        return {key: description for key, description in told.items() if description}

    def _telling(self) -> dict[int, Regressor]:
        each = ((key, learner.regressor) for key, learner in self.learners.items())
        return {key: one for key, one in each if isinstance(one, Regressor)}


class Direct(Regression):
    """A regressor for each slot of the horizon, fed only what is known at the issue time."""

    def table(self, aligned: AlignedSeries, targets: Ints) -> TrainingRows:
        schedule = Schedule(self.spec.config.forecast, aligned.grid)
        origins = schedule.between(targets[0], targets[-1] + 1, stride=schedule.spacing)
        origins = origins[aligned.known[origins.cutoff - 1]][-MAX_PAIRS // schedule.horizon :]
        pairs = Pairs.of(schedule, origins)
        pairs = pairs[np.isin(pairs.target, targets) & pairs.sampled(self.spec.slots)]
        features, X, base = self._inputs(aligned, pairs)
        return TrainingRows(
            X=X,
            y=self.transform.forward(aligned.load[pairs.target]) - base,
            group=self._groups(aligned, pairs),
            phase=pairs.slot / max(1, pairs.slots - 1),
            names=[feature.name for feature in features],
            bends=columns_of(features, ["weather"]),
        )

    def predict(self, aligned: AlignedSeries, origins: Origins, muted: Collection[str]) -> Floats:
        pairs = Pairs.of(Schedule(self.spec.config.forecast, aligned.grid), origins)
        wanted = pairs.sampled(self.spec.slots)
        features, X, base = self._inputs(aligned, pairs[wanted])
        groups = self._groups(aligned, pairs[wanted])
        forecast = np.full(len(wanted), np.nan)
        forecast[wanted] = base + self.apply(X, groups, columns_of(features, muted))
        return self.transform.back(forecast).reshape(len(origins), -1)

    def _inputs(self, aligned: AlignedSeries, pairs: Pairs) -> tuple[list[Feature], Floats, Floats]:
        return direct_inputs(self.spec, self.transform, self.transform.view(aligned), pairs)

    def _groups(self, aligned: AlignedSeries, pairs: Pairs) -> Ints:
        return pairs.slot * 7 + self.weekday(aligned, pairs.target)


class Recursive(Regression):
    """A one-step regressor whose forecasts become its own lags."""

    def table(self, aligned: AlignedSeries, targets: Ints) -> TrainingRows:
        features, view = self.spec.features(aligned), self.transform.view(aligned)
        targets = targets[-MAX_CELLS // len(features) :]
        matrix = one_step_matrix(self.spec, view, targets)
        return TrainingRows(
            X=np.asarray(matrix),
            y=view.load[targets],
            group=self.weekday(aligned, targets),
            phase=np.zeros(len(targets)),
            names=matrix.names,
            bends=columns_of(features, ["weather"]),
            shared=len(matrix.lags),
        )

    def predict(self, aligned: AlignedSeries, origins: Origins, muted: Collection[str]) -> Floats:
        view = self.transform.view(aligned)
        horizon = Schedule(self.spec.config.forecast, aligned.grid).horizon
        width = max(self.spec.lags, default=0) + horizon * len(self.spec.inputs)
        batch = max(1, MAX_CELLS // 4 // width)
        parts = [
            self._unroll(view, origins[first : first + batch], horizon, muted)
            for first in range(0, len(origins), batch)
        ]
        return self.transform.back(np.concatenate(parts))

    def _unroll(self, view: View, origins: Origins, horizon: int, muted: Collection[str]) -> Floats:
        """All origins advance together, by as many steps at a time as the shortest lag allows."""
        aligned, lags = view.aligned, np.array(self.spec.lags, dtype=int)
        features = self.spec.features(aligned)
        gap = origins.start - origins.cutoff
        steps, reach = int(gap.max()) + horizon, int(lags.max(initial=0))
        positions = np.clip(
            origins.cutoff[:, None] + np.arange(-reach, steps), 0, len(view.load) - 1
        )
        path = view.load[positions]
        path[:, reach:] = np.nan
        targets = positions[:, reach:]
        extra = input_matrix(features[len(lags) :], Rows(view, targets.ravel(), targets.ravel()))
        extra = extra.reshape(*targets.shape, len(features) - len(lags))
        group, silent = self.weekday(aligned, targets), columns_of(features, muted)
        leap = int(lags.min(initial=steps))
        for first in range(0, steps, leap):
            now = np.arange(first, min(first + leap, steps))
            X = np.concatenate([path[:, reach + now[:, None] - lags], extra[:, now]], axis=2)
            values = self.apply(X.reshape(-1, len(features)), group[:, now].ravel(), silent)
            path[:, reach + now] = values.reshape(len(origins), -1)
        return np.take_along_axis(path, reach + gap[:, None] + np.arange(horizon), axis=1)


def regression_for(spec: ModelSpec) -> Regression:
    """The spec's regressor under its strategy, yet to be fitted."""
    return Direct(spec) if spec.config.model.strategy == "direct" else Recursive(spec)


def one_step_matrix(spec: ModelSpec, view: View, targets: Ints) -> LagMatrix:
    """The inputs of a recursive model at `targets`."""
    others = spec.features(view.aligned)[len(spec.lags) :]
    extra = input_matrix(others, Rows(view, targets, targets))
    return LagMatrix(view.load, targets, spec.lags, extra, [feature.name for feature in others])
