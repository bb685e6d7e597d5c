"""Every method that a recipe can name. Names only: a class is imported when a stage builds it."""

from collections import ChainMap

from lagwise.methods.table import MethodTable

SELECTORS = MethodTable(
    "selector",
    {
        "correlation": "lagwise.selection.filters:CorrelationFilter",
        "mutual-information": "lagwise.selection.filters:MutualInformationFilter",
        "acf": "lagwise.selection.filters:ACFPeaks",
        "pacf": "lagwise.selection.filters:PACFFilter",
        "lasso": "lagwise.selection.filters:LassoSelector",
        "gmdh": "lagwise.selection.gmdh:GMDHSelector",
        "ffs": "lagwise.selection.ffs:ForwardSelector",
        "relevance": "lagwise.selection.relevance:RelevanceSelector",
        "fixed": "lagwise.selection.filters:FixedLags",
    },
    "lagwise.selectors",
)
SAMPLERS = MethodTable(
    "search",
    {
        "tpe": "lagwise.search.base:TPESampler",
        "gp": "lagwise.search.gp:GPSampler",
        "grid": "lagwise.search.grid:GridSampler",
        "random": "lagwise.search.base:RandomSampler",
        "pso": "lagwise.search.pso:PSOSampler",
        "ga": "lagwise.search.population:GASampler",
        "sa": "lagwise.search.population:SASampler",
        "aho": "lagwise.search.pso:AHOSampler",
        "qpso": "lagwise.search.pso:QPSOSampler",
        "aiwpso": "lagwise.search.pso:AIWPSOSampler",
        "fpso": "lagwise.search.pso:FPSOSampler",
    },
    "lagwise.searches",
)
PARTIALLY_LINEAR = "partially-linear"
MODELS = MethodTable(
    "model",
    {
        "eps-svr": "lagwise.models.svr:EpsilonSVR",
        "nu-svr": "lagwise.models.svr:NuSVR",
        "ls-svm": "lagwise.models.svr:LeastSquaresSVM",
        "plc-svm": "lagwise.models.svr:PLCSVM",
        PARTIALLY_LINEAR: "lagwise.models.partially_linear:PartiallyLinearSVM",
    },
    "lagwise.models",
)
REGRESSORS = MethodTable(
    "model",
    {
        "linear": "lagwise.models.comparison.scikit:Linear",
        "gaussian-process": "lagwise.models.comparison.scikit:GaussianProcess",
        "random-forest": "lagwise.models.comparison.scikit:RandomForest",
        "mlp": "lagwise.models.comparison.scikit:MLP",
        "lightgbm": "lagwise.models.comparison.lightgbm_trees:LightGBM",
        "xgboost": "lagwise.models.comparison.xgboost_trees:XGBoost",
        "catboost": "lagwise.models.comparison.catboost_trees:CatBoost",
        "rnn": "lagwise.models.comparison.recurrent:RNN",
        "lstm": "lagwise.models.comparison.recurrent:LSTM",
        "gru": "lagwise.models.comparison.recurrent:GRU",
    },
)
SERIES_MODELS = MethodTable(
    "model",
    {
        "naive": "lagwise.models.comparison.naive:Naive",
        "seasonal-naive": "lagwise.models.comparison.naive:SeasonalNaive",
        "ar": "lagwise.models.comparison.autoregression:AR",
        "arima": "lagwise.models.comparison.arima:ARIMA",
        "ets": "lagwise.models.comparison.smoothing:ETS",
        "vanilla": "lagwise.models.comparison.vanilla:Vanilla",
        "tbats": "lagwise.models.comparison.trigonometric:TBATS",
    },
)
CHRONOS = "chronos-2"
MEMBERS = MethodTable(
    "member",
    {
        "steady": "lagwise.forecasting.daily:Steady",
        "drifting": "lagwise.forecasting.daily:Drifting",
        "smoothed": "lagwise.forecasting.daily:Smoothed",
        "pooled": "lagwise.forecasting.daily:Pooled",
        "lagless": "lagwise.forecasting.lagless:Lagless",
        "latest": "lagwise.forecasting.daily:Latest",
        "like-day": "lagwise.forecasting.daily:LikeDay",
        CHRONOS: "lagwise.forecasting.pretrained:Chronos2",
    },
)
"""They share their ensemble's inputs. A model that is named as a member selects its own."""
ALL_MODELS = MethodTable(
    "model", ChainMap(SERIES_MODELS.entries, REGRESSORS.entries, MODELS.entries), MODELS.group
)
