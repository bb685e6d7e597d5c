"""Selection and search for a plan, on rolling origins before its backtest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.config.search import SearchConfig
from lagwise.features.catalog import Catalog, input_matrix
from lagwise.features.scaling import TargetTransform
from lagwise.features.site import Blend, Site
from lagwise.features.view import Rows
from lagwise.pipeline.weather import DAYS, WORTH, SlotRegression, search_blend
from lagwise.planning.inputs import PlanInputs
from lagwise.planning.model import (
    FEW_SLOTS,
    LOGARITHM,
    NAMED_DAYS,
    REFINEMENTS,
    WEATHER,
    Model,
    PlanSpec,
)
from lagwise.progress import Progress, silent
from lagwise.search.study import run_search
from lagwise.series import TEMPERATURE

SPACE = {
    "half_life": {"low": 200, "high": 2000, "log": True},
    "ridge": {"low": 0.03, "high": 3, "log": True},
    "trend": {"low": 0, "high": 1},
    "persistence": {"low": 20, "high": 700, "log": True},
}
FEWEST_MONTHS, MOST_MONTHS = 6, 36
"""Of validation. With fewer, the defaults are a safer guess than the best trial."""
HARM = 0.01
COVER = 0.9
"""Weather with a shorter record than this share of the best would cost whole years."""


@dataclass(frozen=True, eq=False, repr=False)
class PlanChoice:
    """A spec, and what was tried on the way to it."""

    spec: PlanSpec
    terms: pd.DataFrame
    """Each `term`, the validation error `without` it, and whether it was `kept`."""
    trials: pd.DataFrame


def select(inputs: PlanInputs) -> PlanChoice:
    """Blend the stations. Then drop each kind of weather and each refinement that does not help."""
    blends = {kind: _blend(inputs, kind) for kind in WEATHER if inputs.aligned.stations(kind)}
    site = Site(inputs.series.location, blends)
    known = site.applied(inputs.aligned).covariate_known
    whole = {kind: inputs.throughout(known[kind]) for kind in WEATHER if kind in known}
    needed = whole.get(TEMPERATURE, inputs.loaded)
    kinds = [kind for kind in whole if whole[kind][needed].mean() >= COVER]
    spec = PlanSpec((*kinds, *(REFINEMENTS if kinds else (NAMED_DAYS, LOGARITHM))), site)
    tried = [(kind, np.nan, False) for kind in whole if kind not in kinds]
    least = _error(Model(inputs, spec, FEW_SLOTS), spec)
    for term in (term for term in spec.terms if term != TEMPERATURE and np.isfinite(least)):
        rest = replace(spec, terms=tuple(other for other in spec.terms if other != term))
        error = _error(Model(inputs, rest, FEW_SLOTS), rest)
        # A kind of weather must be shown to help, and a refinement to harm.
        kept = error > least * (1 + WORTH if term in WEATHER else 1 - HARM)
        tried.append((term, error, kept))
        spec, least = (spec, least) if kept else (rest, error)
    terms = pd.DataFrame(tried, columns=["term", "without", "kept"])
    return PlanChoice(spec, terms, pd.DataFrame())


def search(inputs: PlanInputs, choice: PlanChoice, progress: Progress = silent) -> PlanChoice:
    """Search the hyperparameters with Optuna, starting from their defaults."""
    config, model = inputs.config, Model(inputs, choice.spec, FEW_SLOTS)
    if not config.plan.trials or np.isnan(_error(model, choice.spec)):
        return choice

    def objective(params: dict[str, Any]) -> float:
        return _error(model, replace(choice.spec, **params))

    how = SearchConfig.model_validate({"trials": config.plan.trials, "space": SPACE})
    found = run_search(objective, how, seed=config.seed, start=vars(choice.spec), progress=progress)
    return PlanChoice(replace(choice.spec, **found.best_params), choice.terms, found.trials)


def _error(model: Model, spec: PlanSpec) -> float:
    """The MAE up to a year ahead with the weather known, in which the near months weigh most."""
    origins, stop = model.inputs.origins, model.inputs.test.start
    errors = model.errors(spec, origins[origins < stop][-MOST_MONTHS:], stop, 12)
    if errors["stop"].nunique() < FEWEST_MONTHS:
        return np.nan
    return float(np.average(errors["mae"], weights=1 / (errors["lead"] + 0.1)))


def _blend(inputs: PlanInputs, kind: str) -> Blend:
    """The stations' shares that explain the load best. The others stand in for their gaps."""
    aligned, names = inputs.aligned, inputs.aligned.stations(kind)
    per_day, known = aligned.grid.per_day, aligned.covariate_known
    longest = max(known[name].sum() for name in names)
    rivals = [name for name in names if known[name].sum() >= COVER * longest]
    view = TargetTransform.learn(aligned, np.flatnonzero(aligned.known), log=True).view(aligned)
    catalog = Catalog(aligned.grid.step, aligned.covariates)

    def matrix(patterns: tuple[str, ...], at: np.ndarray, station: str) -> np.ndarray:
        own = replace(view, covariates={kind: view.covariates[station]}, _derived={})
        features = [catalog[name] for name in catalog.matching(patterns, ())]
        return input_matrix(features, Rows(own, at, at))

    usable = aligned.known & np.all([known[name] for name in rivals], axis=0)
    at = np.flatnonzero(usable[: inputs.test.start * per_day])[-DAYS * per_day :]
    shares = np.full(len(rivals), 1 / len(rivals))
    if len(at) > 100 * per_day:
        fixed = matrix(("off", "year_*[12]", "trend"), at, rivals[0])
        stations = np.array([matrix((kind, f"{kind}_8h"), at, name) for name in rivals])
        slots = (at % per_day == slot for slot in range(0, per_day, -(-per_day // FEW_SLOTS)))
        fits = [SlotRegression.of(fixed[s], stations[:, s], view.load[at[s]]) for s in slots]
        shares = search_blend(fits)[1]
    return dict.fromkeys(names, 0.0) | dict(zip(rivals, shares.tolist(), strict=True))
