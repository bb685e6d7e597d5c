"""The final fit, on all the data."""

from lagwise.cleaning.clean import Cleaned
from lagwise.forecasting.design import Design
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.record import Record
from lagwise.pipeline.fitting import fit_model
from lagwise.tasks.stage import progress, stage


@stage
def fit(cleaned: Cleaned, design: Design, record: Record) -> Forecaster:
    progress("final fit")
    return fit_model(cleaned, design, record)
