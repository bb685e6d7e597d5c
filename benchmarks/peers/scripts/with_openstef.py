"""OpenSTEF's `xgboost` or `ensemble` preset, with a workflow for each of several horizons.

A workflow sees no load newer than its horizon, so each interval goes to the shortest horizon
that reaches back to the issue time. Beyond a day its lags are whole days.
"""

from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import walk
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.mixins import TransformPipeline
from openstef_core.types import LeadTime, Q
from openstef_meta.presets import (
    EnsembleForecastingWorkflowConfig,
    create_ensemble_forecasting_workflow,
)
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow
from openstef_models.presets.forecasting_workflow import LocationConfig
from openstef_models.utils.data_split import DataSplitter
from openstef_models.workflows import CustomForecastingWorkflow

HORIZON_HOURS = np.array([2, 6, 12, *range(24, 9 * 24, 24)])
CONTEXT = timedelta(days=14)
# OpenSTEF derives inputs, such as wind power, from the covariates that it knows by name.
NAMES = {
    "irradiance": ["radiation"],
    "wind_speed_fc": ["windspeed"],
    "windspeed_100m": ["windspeed", "windspeed_hub_height"],
}


def dataset(table: pd.DataFrame, plan: walk.Plan) -> TimeSeriesDataset:
    # OpenSTEF knows a country's holidays by name, but not a state's: those are in the covariates.
    columns = walk.covariates(table, plan).assign(load=table["load"])
    for name in columns.columns.intersection(NAMES):
        columns = columns.assign(**dict.fromkeys(NAMES[name], columns.pop(name)))
    return TimeSeriesDataset(columns.rename_axis("timestamp"), plan.step.to_pytimedelta())


def create(plan: walk.Plan, hours: int) -> CustomForecastingWorkflow:
    place = {"coordinate": tuple(plan.coordinates or ()), "country_code": (plan.country or "")[:2]}
    shared = {
        "model_id": "benchmark",
        "sample_interval": plan.step.to_pytimedelta(),
        "horizons": [LeadTime.from_string(f"PT{hours}H")],
        "location": LocationConfig(**{key: value for key, value in place.items() if value}),
        "predict_history": CONTEXT,
        # The trees do not stop early, so days held out for validation would only be lost.
        "data_splitter": DataSplitter(
            val_fraction=0, test_fraction=0, min_days_for_stratification=10**6
        ),
        "mlflow_storage": None,
    }
    if plan.model == "ensemble":
        config = EnsembleForecastingWorkflowConfig(
            base_models=["lgbm", "gblinear", "xgboost"],
            # A short history gains more from its first weeks than it loses by their missing lags.
            cutoff_history=timedelta(days=2),
            **shared,
        )
        return create_ensemble_forecasting_workflow(config)
    workflow = create_forecasting_workflow(
        ForecastingWorkflowConfig(model=plan.model, cutoff_history=CONTEXT, **shared)
    )
    # This adds a spread that is not scored, and takes most of the time. The median is the same.
    workflow.model.postprocessing = TransformPipeline(transforms=[])
    return workflow


def fit(history: pd.DataFrame, plan: walk.Plan) -> walk.Predict:
    @cache
    def workflow(hours: int) -> CustomForecastingWorkflow:
        fitted = create(plan, hours)
        fitted.fit(dataset(history.dropna(subset="load"), plan))
        return fitted

    def predict(table: pd.DataFrame, start: pd.Timestamp) -> pd.Series:
        recent = dataset(table.loc[start - 2 * CONTEXT :], plan)
        times = table.loc[start:].index
        lead = (times + plan.step - plan.issued(walk.local_days(table.loc[start:]))) / pd.Timedelta(
            hours=1
        )
        horizon = HORIZON_HOURS[np.searchsorted(HORIZON_HOURS, lead)]
        forecast = pd.Series(np.nan, index=times)
        for hours in np.unique(horizon):
            made = workflow(hours).predict(recent, forecast_start=start.to_pydatetime())
            forecast = forecast.mask(horizon == hours, made.data[Q(0.5).format()])
        return forecast

    return predict


if __name__ == "__main__":
    walk.main(fit)
