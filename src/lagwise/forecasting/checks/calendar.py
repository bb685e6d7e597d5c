"""A doubt about the holidays of a model that has not kept their dates."""

from collections.abc import Iterator

import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.holiday_names import lost, names_in
from lagwise.cleaning.special_days import Days
from lagwise.forecasting.design import Design
from lagwise.forecasting.marks import RENAMED_HOLIDAY, Doubt


def renamed_holidays(
    design: Design, cleaned: Cleaned, horizon: slice, since: pd.Timestamp
) -> Iterator[Doubt]:
    """If the horizon has a holiday that the model lacks, and the model one that no day has had."""
    days, used = cleaned.aligned.days, names_in(design.inputs)
    named = {name for day in {*days.of_position[horizon]} for name in days.names[day]}
    if not used or not (new := sorted(named - used)):
        return
    span = pd.DatetimeIndex([since.tz_localize(None), cleaned.aligned.grid.times[-1]])
    if gone := lost(used, Days.around(span, cleaned.config.calendar)):
        yield Doubt(
            RENAMED_HOLIDAY,
            f"The model does not know {new[0]!r}, and the calendar no longer has its {gone[0]!r}. "
            "If a holiday was renamed, `lagwise retrain` mends that.",
        )
