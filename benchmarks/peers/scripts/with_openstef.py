"""OpenSTEF's XGBoost preset, with a workflow for each of several horizons.

A workflow sees no load newer than its horizon, so each interval goes to the shortest horizon
that reaches back to the issue time. The 25-hour one serves the last hour of the longest day.
"""

from functools import cache

import numpy as np
import pandas as pd
import walk
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.mixins import TransformPipeline
from openstef_core.types import LeadTime, Q
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow
from openstef_models.presets.forecasting_workflow import LocationConfig
from openstef_models.utils.data_split import DataSplitter
from openstef_models.workflows import CustomForecastingWorkflow

HORIZON_HOURS = np.array([2, 6, 12, 24, 25])
CONTEXT = pd.Timedelta(days=14)


def dataset(table: pd.DataFrame, plan: walk.Plan) -> TimeSeriesDataset:
    # OpenSTEF knows a country's holidays by name, but not a state's: those are in the covariates.
    columns = walk.covariates(table, plan).assign(load=table["load"])
    return TimeSeriesDataset(columns.rename_axis("timestamp"), plan.step.to_pytimedelta())


def configure(plan: walk.Plan, hours: int) -> ForecastingWorkflowConfig:
    return ForecastingWorkflowConfig(
        model_id="benchmark",
        model="xgboost",
        sample_interval=plan.step.to_pytimedelta(),
        horizons=[LeadTime.from_string(f"PT{hours}H")],
        location=LocationConfig(
            coordinate=tuple(plan.coordinates), country_code=plan.country.partition("-")[0]
        ),
        predict_history=CONTEXT.to_pytimedelta(),
        cutoff_history=CONTEXT.to_pytimedelta(),
        # The preset does not stop early, so days held out for validation would only be lost.
        data_splitter=DataSplitter(
            val_fraction=0, test_fraction=0, min_days_for_stratification=10**6
        ),
        mlflow_storage=None,
    )


def fit(history: pd.DataFrame, plan: walk.Plan) -> walk.Predict:
    @cache
    def workflow(hours: int) -> CustomForecastingWorkflow:
        fitted = create_forecasting_workflow(configure(plan, hours))
        # This adds a spread that is not scored, and takes most of the time. The median is the same.
        fitted.model.postprocessing = TransformPipeline(transforms=[])
        fitted.fit(dataset(history, plan))
        return fitted

    def predict(table: pd.DataFrame, start: pd.Timestamp) -> pd.Series:
        recent = dataset(table.loc[start - 2 * CONTEXT :], plan)
        times = table.loc[start:].index
        lead = (times + plan.step - times.normalize()) / pd.Timedelta(hours=1)
        horizon = HORIZON_HOURS[np.searchsorted(HORIZON_HOURS, lead)]
        forecast = pd.Series(np.nan, index=times)
        for hours in np.unique(horizon):
            made = workflow(hours).predict(recent, forecast_start=start.to_pydatetime())
            forecast = forecast.mask(horizon == hours, made.data[Q(0.5).format()])
        return forecast

    return predict


if __name__ == "__main__":
    walk.main(fit)
