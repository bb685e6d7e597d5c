"""mlforecast with LightGBM. The variant names the lag set: `recent` or `daily`."""

import pandas as pd
import walk
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean

CONTEXT_DAYS = 15


def lags(plan: walk.Plan) -> list[int]:
    day, week = plan.per_day, 7 * plan.per_day
    return {
        "recent": [1, 2, 3, day, day + 1, 2 * day, week, week + 1],
        "daily": [day * days for days in (1, 2, 3, 4, 5, 6, 7, 14)],
    }[plan.variant]


def long_form(table: pd.DataFrame, plan: walk.Plan) -> pd.DataFrame:
    """mlforecast steps along UTC, so the local calendar goes in as covariates."""
    local = table.index
    return walk.covariates(table, plan).assign(
        hour=local.hour + local.minute / 60,
        weekday=local.day_of_week,
        day_of_year=local.day_of_year,
        unique_id="load",
        ds=local.tz_convert(None),
        y=table["load"],
    )


def fit(history: pd.DataFrame, plan: walk.Plan) -> walk.Predict:
    trees = LGBMRegressor(
        n_estimators=600, learning_rate=0.05, num_leaves=63, verbosity=-1, n_jobs=0
    )
    model = MLForecast(
        models={"forecast": trees},
        freq=f"{plan.step.seconds // 60}min",
        lags=lags(plan),
        lag_transforms={plan.per_day: [RollingMean(plan.per_day)]},
    )
    rows = long_form(history, plan).dropna(subset="y")
    model.fit(rows.reset_index(drop=True), static_features=[])

    def predict(table: pd.DataFrame, start: pd.Timestamp) -> pd.Series:
        rows = long_form(table, plan)
        ahead = rows.loc[start:]
        forecasts = []
        # A call for each issue on the newest load, as in mlforecast's own cross-validation.
        for issued, wanted in ahead.groupby(plan.issued(walk.local_days(ahead))):
            past = rows[rows.index < issued].tail(CONTEXT_DAYS * plan.per_day)
            future = rows.loc[issued : wanted.index[-1]]
            made = model.predict(
                len(future),
                new_df=past.reset_index(drop=True),
                X_df=future.drop(columns="y").reset_index(drop=True),
            )
            forecasts.append(made["forecast"].set_axis(future.index)[wanted.index])
        return pd.concat(forecasts)

    return predict


if __name__ == "__main__":
    walk.main(fit)
