"""The structure that a search chooses beside the hyperparameters, and which parts of it to adopt.

Its parts are each covariate's timing, the transform, and each member that may be left out. A study
of so few trials cannot settle them all at once, so each is adopted on its own evidence.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.config.search import Range
from lagwise.evaluation.validation import Score
from lagwise.features.timing import Timing
from lagwise.forecasting.ensemble import Ensemble
from lagwise.forecasting.spec import MEMBER, OFFSET, SMOOTHING, TRANSFORM, ModelSpec, whole_days
from lagwise.pipeline.lag_matrix import Problem
from lagwise.pipeline.weather import bent

Params = dict[str, Any]
DAYS = 180
"""Those before the test period that suggest the offsets."""
WORTH = 0.06
"""The share of the squared error that an offset must save to be suggested."""
COVERED = 1
"""The hours either way that a covariate's other inputs, such as its next hour, make up for."""


@dataclass(frozen=True)
class Part:
    """Parameters that are adopted together."""

    words: str
    space: Mapping[str, Range]
    usual: Params
    """Their values in the config."""

    @property
    def offered(self) -> bool:
        """Whether the space holds the config's values. If not, they are nothing to fall back on."""
        return all(n in self.usual and self.usual[n] in own for n, own in self.space.items())

    def of(self, params: Params) -> Params:
        return {name: params.get(name, self.usual.get(name)) for name in self.space}


class Decision(NamedTuple):
    """What became of one change that the search proposed."""

    part: str
    proposed: Params
    gain: float | None
    """In percent of the validation error without it; None if it was not judged alone."""
    adopted: bool
    why: str


def parts_of(problem: Problem, spec: ModelSpec) -> list[Part]:
    """The structure that the search may change in `spec`."""
    config, aligned, parts = spec.config, problem.aligned, []
    structure, step = config.search.structure, aligned.grid.step
    if (structure.offset or structure.smoothing) and step.unit == "minute":
        for name in spec.reads(aligned):
            space = {OFFSET + name: structure.offset, SMOOTHING + name: structure.smoothing}
            ranges = {key: values or Range(choices=[0]) for key, values in space.items()}
            words = f"the timing of {problem.cleaned.series.label(name)}"
            parts.append(Part(words, ranges, dict.fromkeys(space, 0)))
    if structure.transform and aligned.load[: problem.timeline.test_cutoff].min() > 0:
        ranges = {TRANSFORM: Range(choices=[*structure.transform])}
        parts.append(Part("the transform", ranges, {TRANSFORM: config.features.transform}))
    tried = Ensemble.of(replace(spec, trial=True), step).members
    for name in (name for name in structure.members if name in tried and len(tried) > 1):
        key, either = MEMBER + name, Range(choices=[True, False])
        parts.append(Part(f"the member {name}", {key: either}, {key: True}))
    return parts


def suggested_offsets(problem: Problem, spec: ModelSpec, space: Mapping[str, Range]) -> Params:
    """The offsets at which the covariates best explain the load's course within each day.

    Chance would take many trials to hit on them, and the folds alone are too short to tell.
    """
    if not (names := [key.removeprefix(OFFSET) for key in space if key.startswith(OFFSET)]):
        return {}
    aligned, stop = spec.site.applied(problem.aligned), problem.timeline.test_cutoff
    grid, ahead = aligned.grid, whole_days(spec.config, aligned)
    rows = np.flatnonzero(aligned.trainable[:stop])[-DAYS * grid.per_day :]
    rows = rows[rows % grid.per_day % max(1, grid.per_day // 24) == 0]
    day = aligned.days.of_position[rows]

    def departures(values: Floats) -> Floats:
        """From the day's mean and the usual shape, which say nothing of the hour."""
        table = pd.DataFrame(values)
        for group in (day, rows % grid.per_day * 2 + aligned.days.off[day]):
            table = table - table.groupby(group).transform("mean")
        return np.asarray(table)

    @cache
    def terms(name: str, hours: int) -> Floats:
        moved = Timing(hours).applied(aligned.covariates[name], grid, ahead=ahead)
        return departures(bent(moved[rows, None]))

    load, best, found = departures(aligned.load[rows]), dict.fromkeys(names, 0), {}
    for name in names * min(len(names), 2):
        others, errors = [terms(n, hours) for n, hours in best.items() if n != name], {}
        for hours in (h for h in range(-23, 24) if h == 0 or h in space[OFFSET + name]):
            X = np.column_stack([*others, terms(name, hours)])
            errors[hours] = np.sum((load - X @ np.linalg.lstsq(X, load)[0]) ** 2)
        best[name] = hours = min(errors, key=errors.__getitem__)
        found[OFFSET + name] = hours if errors[hours] < (1 - WORTH) * errors[0] else 0
    return {key: hours for key, hours in found.items() if abs(hours) > COVERED}


def adopt(
    parts: Sequence[Part],
    ranked: Sequence[Params],
    suggested: Params,
    score: Callable[[Params], Score],
    caution: float,
) -> tuple[Params, list[Decision]]:
    """The changes to make, and why. `ranked` are the trials, best first.

    Each part is set as in the best trial that changed it, and kept so if the error falls by
    `caution` standard errors. A `suggested` offset has more evidence than the folds hold, and is
    kept unless the error rises by as much.
    """
    params, decisions = Params(), []
    for part in (part for part in parts if not (caution and part.offered)):
        why = "the config's values lie outside the space" if caution else "search.caution is 0"
        params |= part.of(ranked[0])
        decisions.append(Decision(part.words, part.of(ranked[0]), None, True, why))
    for part in (part for part in parts if caution and part.offered):
        changed = (own for one in (suggested, *ranked) if (own := part.of(one)) != part.usual)
        if not (proposed := next(changed, None)):
            continue
        before, after = score(params), score(params | proposed)
        gain = after.gain_over(before)
        if proposed == part.of(suggested):
            adopted = not before.beats(after, caution)
            why = "the history shows this offset" + ", but the folds belie it" * (not adopted)
        elif not gain > 0:
            adopted, why = False, "it does not lower the error"
        else:
            adopted = after.beats(before, caution)
            why = f"the gain {'is too large to' if adopted else 'may'} be chance"
        decisions.append(Decision(part.words, proposed, gain, adopted, why))
        params |= proposed if adopted else {}
    return params, decisions
