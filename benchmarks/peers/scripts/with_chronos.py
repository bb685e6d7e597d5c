"""Chronos-2 as it was pretrained, on the last 2,048 readings, the covariates and the days off."""

import os

import numpy as np
import pandas as pd
import walk

CONTEXT = 2048
PERCENTS = (5, *range(10, 100, 10), 95)


def fit(history: pd.DataFrame, plan: walk.Plan) -> walk.Predict:
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from chronos import Chronos2Pipeline

    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2")

    def predict(table: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
        days = walk.local_days(table)
        rows = table.assign(off=plan.is_holiday(days) | (days.day_of_week >= 5)).astype("float32")
        ahead, known = rows.loc[start:], rows.columns.drop("load")
        forecasts = []
        for issued, wanted in [*ahead.groupby(plan.issued(walk.local_days(ahead)))][:: plan.every]:
            past, future = rows[rows.index < issued][-CONTEXT:], rows.loc[issued : wanted.index[-1]]
            given = {
                "target": np.array(past["load"]),
                "past_covariates": {name: np.array(past[name]) for name in known},
                "future_covariates": {name: np.array(future[name]) for name in known},
            }
            levels = [percent / 100 for percent in PERCENTS]
            [[made]], _ = pipeline.predict_quantiles([given], len(future), quantile_levels=levels)
            made = pd.DataFrame(made.numpy(), future.index, [f"q{p:02}" for p in PERCENTS])
            forecasts.append(made.loc[wanted.index].assign(forecast=made["q50"]))
        return pd.concat(forecasts)

    return predict


if __name__ == "__main__":
    walk.main(fit)
