"""A cleaned series, its timeline and its candidate inputs."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.span import Span
from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.evaluation.timeline import Period, Timeline, plan_timeline
from lagwise.evaluation.validation import Validation
from lagwise.features.catalog import candidate_lags, lag_of, named_days_before
from lagwise.forecasting.design import catalog_for
from lagwise.forecasting.single import takes_whole_series
from lagwise.methods import ALL_MODELS
from lagwise.models.protocols import Estimator, WholeSeriesModel
from lagwise.series import TEMPERATURE

ALONE = (
    "The model stands alone: model.members need the partially-linear model, the direct strategy, "
    "one model for all weekdays and no filter on the rows."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """What selection, search and evaluation work on."""

    config: Config
    cleaned: Cleaned
    timeline: Timeline
    candidates: tuple[str, ...]
    """The inputs that the selectors choose among; lags first."""
    always: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def aligned(self) -> AlignedSeries:
        """As the model would have had it when the test period began."""
        timeline = self.timeline
        return self.cleaned.levelled(timeline.test_cutoff).at(timeline.blocks[0].issued[0])

    @property
    def validation(self) -> Validation:
        return Validation(self.aligned, self.timeline)

    @cached_property
    def key(self) -> str:
        """A hash of the data and of the settings that decide the forecasts."""
        text = json.dumps([self.cleaned.series.fingerprint(), self.config.model_settings()])
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def build_problem(cleaned: Cleaned, config: Config, period: Period) -> Problem:
    """Plan the validation and test periods, and list the candidate inputs."""
    _check_model(config)
    timeline = plan_timeline(cleaned, config, period)
    aligned, step = cleaned.aligned, cleaned.series.step
    catalog = catalog_for(config, aligned)
    if takes_whole_series(config):
        needed = ALL_MODELS.load(config.model.method).needs_temperature()
        weather = catalog.matching([TEMPERATURE], ()) if needed else []
        return Problem(config, cleaned, timeline, (), tuple(weather), ())

    # Half of what the first validation fit has must remain as training rows.
    longest = int(timeline.folds[0].cutoff[0]) // 2
    lags, cut = candidate_lags(config.features.lags, step, longest)
    notes = [
        *aligned.days.notes,
        *([ALONE] if config.model.members and not config.combined else []),
    ]
    if cut:
        reach = Span(longest * step.count, step.unit)
        notes.append(f"The history is too short for lags beyond {longest:,} steps ({reach}).")
    holidays = named_days_before(aligned, timeline.test_cutoff)
    wanted = config.features.always
    always = [name for name in wanted if lag_of(name)]
    always += catalog.matching([name for name in wanted if not lag_of(name)], holidays)
    offered = catalog.matching(config.features.inputs, holidays)
    if not cleaned.series.location:
        always, offered = (
            [n for n in each if not catalog[n].located] for each in (always, offered)
        )
    named = [*(f"lag_{lag}" for lag in lags), *offered]
    candidates = tuple(name for name in named if name not in always)
    if not candidates and not always:
        raise InputError(
            f"{cleaned.series.name}: no candidate input is left. {' '.join(notes)} "
            "Give more history, or shorter lags in features.lags."
        )
    return Problem(config, cleaned, timeline, candidates, tuple(always), tuple(notes))


def _check_model(config: Config) -> None:
    """Refuse a misspelt model or parameter before any work is done."""
    method = config.model.method
    searched = dict.fromkeys(config.search.space if config.search.enabled else ())
    if not issubclass(ALL_MODELS.load(method), Estimator | WholeSeriesModel):
        raise InputError(f"model.method: {method!r} is no model, as it cannot fit and predict.")
    ALL_MODELS.check(method, {**config.model.params, **searched})
    for other in other_members(config).values():
        _check_model(other)
