"""The Python names that the docs call public. Nothing is ever taken out of these lists."""

METRICS = """mape smape wape mae medae mme mse rmse nrmse nmse maape mpe ae are msle rmsle rmspe rep
std percent_bias r2 index_of_agreement u1 u2 tracking_signal""".split()  # noqa: SIM905
_RUN = "data config settings progress flags"

FUNCTIONS = {
    "lagwise:backtest": _RUN,
    "lagwise:train": _RUN,
    "lagwise:load_model": "folder allow_pickle",
    "lagwise:adjust": "start end reason add scale set_to withdraw by force series project",
    "lagwise:adjustments": "series project",
    "lagwise:Run.write": "self folder",
    "lagwise:Run.forecast": "self at",
    "lagwise:Forecaster.forecast": "self data at",
    "lagwise:Forecaster.save": "self folder",
    "lagwise.ingest:read_series": "config",
    "lagwise.ingest:read_frame": "frame config",
    "lagwise.models:MODELS.build": "name params offered",
    "lagwise.models.comparison:REGRESSORS.build": "name params offered",
    "lagwise.models.comparison:SERIES_MODELS.build": "name params offered",
    "lagwise.selection:SELECTORS.build": "name params offered",
    "lagwise.selection.chain:Chain": "selectors",
    "lagwise.search:SAMPLERS.build": "name params offered",
    "lagwise.search.study:run_search": "objective config seed start storage study_name progress",
    **{f"lagwise.evaluation.metrics:{name}": "actual forecast" for name in METRICS},
    "lagwise.evaluation.metrics:mase": "actual forecast history season",
    "lagwise.evaluation.metrics:pinball": "actual quantile_forecasts levels",
    "lagwise.evaluation.metrics:coverage": "actual lower upper",
    "lagwise.evaluation.metrics:score": "actual forecast history season",
    "lagwise.evaluation.significance:diebold_mariano": "losses reference horizon",
    "lagwise.evaluation.leaderboard:leaderboard": "forecasts seconds failed timezone",
    "lagwise.report.figures:run_figures": "run",
    "lagwise.report.figures:convergence_figure": "trials",
    "lagwise.flows.runtime:orchestrated": "meanwhile",
    "lagwise.flows.training:backtest": "project out",
    "lagwise.flows.training:train": "project out",
    "lagwise.flows.comparison:compare": "project recipes vary out",
    "lagwise:forecast": "at fallback series project",
    "lagwise:retrain": "search series project",
    "lagwise:backfill": "start end overwrite series project",
    "lagwise:monitor": "series project",
    "lagwise:status": "series project",
}
"""Each with its parameters, in order."""

OTHERS = [
    "lagwise:InputError",
    "lagwise:LagwiseError",
    "lagwise:__version__",
    "lagwise.config.data:DataConfig",
    "lagwise.config.search:SearchConfig",
    "lagwise.evaluation.metrics:METRICS",
    "lagwise.features.lagmatrix:LagMatrix",
    "lagwise.ingest:Reading",
    "lagwise.models.base:KernelRegressor",
    "lagwise.search.population:PopulationSampler",
    "lagwise.search.study:SearchResult",
    "lagwise.selection.base:Selector",
    "lagwise.store.projects:Project",
]
