"""What the validation folds decide about the weather: which kinds help, and how sure sun is."""

from dataclasses import replace

import numpy as np

from lagwise.errors import InputError
from lagwise.features.catalog import lag_of
from lagwise.features.site import Site
from lagwise.forecasting.design import Design, catalog_for
from lagwise.models.relevance import Relevance
from lagwise.pipeline.problem import Problem
from lagwise.series import IRRADIANCE, TEMPERATURE, WEATHER

WORTH = 0.002
"""The share of the error that a kind of weather must save."""
SUNSHINE = (0.0, 0.008, 0.032)
"""At 500 W/m² a row's noise is then 1, 5 or 17 times that of the night."""


def trial_error(problem: Problem, site: Site) -> float:
    """The validation error before selection; infinite if too few rows have all the weather."""
    # Thousands of candidate lags would drown the weather, and take long.
    lags = {*[name for name in problem.candidates if lag_of(name)][32:]}
    inputs = (*(name for name in problem.candidates if name not in lags), *problem.always)
    try:
        error = problem.validation.error(Design(problem.config, inputs, {}, site))
    except InputError:
        return np.inf
    return np.inf if np.isnan(error) else error


def with_helpful_weather(problem: Problem, site: Site) -> Problem:
    """Without the candidates of each kind that does not help. Temperature is left to the selectors.

    A selector keeps a little of everything, and a forecast then depends on it all. Nor does it see
    the days that are lost to a kind with a short history.
    """
    catalog = catalog_for(problem.config, problem.aligned)
    read = {kind for name in problem.candidates for kind in catalog[name].reads}
    kinds = [kind for kind in reversed(WEATHER) if kind in read and kind != TEMPERATURE]
    if not kinds or not problem.config.select:
        return problem
    least = trial_error(problem, site)
    for kind in kinds:
        rest = tuple(name for name in problem.candidates if kind not in catalog[name].reads)
        note = f"The {kind} was left out: it did not lower the error on the validation data."
        without = replace(problem, candidates=rest, notes=(*problem.notes, note))
        error = trial_error(without, site)
        if rest and error <= least * (1 + WORTH):
            problem, least = without, error
    return problem


def with_sunshine(problem: Problem, design: Design) -> Relevance | None:
    """The design's relevance, with the noise of sunny rows that does best.

    With solar panels behind the meter, most of what cannot be foreseen is passing cloud. A model
    that took noon to be as sure as night would learn that noise.
    """
    relevance, aligned = design.relevance, problem.aligned
    by_slot = aligned.grid.step.unit == "minute" and design.config.combined
    if not relevance or not by_slot or IRRADIANCE not in design.reads(aligned):
        return relevance
    validation, tried = problem.validation, [replace(relevance, sunshine=s) for s in SUNSHINE]
    errors = [validation.error(replace(design, relevance=one)) for one in tried]
    return tried[int(np.argmin(errors))]
