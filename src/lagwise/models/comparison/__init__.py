"""Models to compare with: regressors on the recipe's inputs, and models of the series alone."""

from lagwise.methods import MethodTable

REGRESSORS = MethodTable(
    "model",
    {
        "linear": f"{__name__}.scikit:Linear",
        "gaussian-process": f"{__name__}.scikit:GaussianProcess",
        "random-forest": f"{__name__}.scikit:RandomForest",
        "mlp": f"{__name__}.scikit:MLP",
        "lightgbm": f"{__name__}.lightgbm_trees:LightGBM",
        "xgboost": f"{__name__}.xgboost_trees:XGBoost",
        "catboost": f"{__name__}.catboost_trees:CatBoost",
        "rnn": f"{__name__}.recurrent:RNN",
        "lstm": f"{__name__}.recurrent:LSTM",
        "gru": f"{__name__}.recurrent:GRU",
    },
)

SERIES_MODELS = MethodTable(
    "model",
    {
        "naive": f"{__name__}.naive:Naive",
        "seasonal-naive": f"{__name__}.naive:SeasonalNaive",
        "ar": f"{__name__}.autoregression:AR",
        "arima": f"{__name__}.arima:ARIMA",
        "ets": f"{__name__}.smoothing:ETS",
        "vanilla": f"{__name__}.vanilla:Vanilla",
        "tbats": f"{__name__}.trigonometric:TBATS",
    },
)
