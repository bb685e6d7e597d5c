"""A member that is another recipe's model, and so is fitted afresh from time to time."""

from dataclasses import replace

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.clock.span import Span
from lagwise.errors import InputError
from lagwise.forecasting.design import Design
from lagwise.forecasting.epochs import epochs
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.single import single_for


def refitted_forecasts(design: Design, sight: Sight, since: int, seen: Ints, rows: int) -> Floats:
    """From fits to at most `rows` days, at the member's `backtest.refit` counted from the epoch."""
    grid = sight.schedule.grid
    every = Span.parse(design.config.refit).in_steps(grid.step)
    cutoffs = seen.copy()
    for epoch, inside in epochs(since, seen // grid.per_day, rows):
        if epoch.start > since:
            cutoffs[inside] -= (seen[inside] - epoch.start * grid.per_day) % every
    own = Span.parse(design.config.backtest.window or 0).in_steps(grid.step)
    window = min(own or rows * grid.per_day, rows * grid.per_day)
    design = replace(design, config=design.config.updated({"backtest.window": window}))
    result = np.empty((len(seen), sight.schedule.horizon))
    for cutoff in np.unique(cutoffs).tolist():
        model = single_for(design)
        try:
            model.fit(sight.past, cutoff, start=cutoff)
        except InputError as error:
            raise InputError(f"model.members: {design.config.recipe}: {error}") from None
        for view, which in sight.views(np.flatnonzero(cutoffs == cutoff)):
            result[which] = model.predict(view, sight.origins[which])
    return result
