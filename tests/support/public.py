"""The Python names that the docs call public. Nothing is ever taken out of these lists."""

METRICS = """mape smape wape mae medae mme mse rmse nrmse nmse maape mpe ae are msle rmsle rmspe rep
std percent_bias r2 index_of_agreement u1 u2 tracking_signal""".split()  # noqa: SIM905
_RUN = "data=None, *, config=None, settings=None, progress=..., **flags"
_BUILD, _SERIES = "name, params, **offered", "series=(), **project"

FUNCTIONS = {
    "lagwise:backtest": _RUN,
    "lagwise:train": _RUN,
    "lagwise:plan": _RUN,
    "lagwise:load_model": "folder, *, allow_pickle=False",
    "lagwise:adjust": "start=None, end=None, *, reason, add=None, scale=None, set_to=None, "
    f"withdraw=None, by=None, force=False, {_SERIES}",
    "lagwise:adjustments": f"*, {_SERIES}",
    "lagwise:Run.write": "self, folder",
    "lagwise:Run.forecast": "self, at=None",
    "lagwise:Forecaster.forecast": "self, data, at=None",
    "lagwise:Forecaster.save": "self, folder",
    "lagwise.ingest:read_series": "config",
    "lagwise.ingest:read_frame": "frame, config",
    "lagwise.models:MODELS.build": _BUILD,
    "lagwise.models.comparison:REGRESSORS.build": _BUILD,
    "lagwise.models.comparison:SERIES_MODELS.build": _BUILD,
    "lagwise.selection:SELECTORS.build": _BUILD,
    "lagwise.selection.chain:Chain": "selectors=()",
    "lagwise.search:SAMPLERS.build": _BUILD,
    "lagwise.search.study:run_search": "objective, config, *, seed, start=None, storage=None, "
    "study_name=None, progress=...",
    **{f"lagwise.evaluation.metrics:{name}": "actual, forecast" for name in METRICS},
    "lagwise.evaluation.metrics:mase": "actual, forecast, *, history, season=1",
    "lagwise.evaluation.metrics:pinball": "actual, quantile_forecasts, levels",
    "lagwise.evaluation.metrics:coverage": "actual, lower, upper",
    "lagwise.evaluation.metrics:score": "actual, forecast, *, history=None, season=1",
    "lagwise.evaluation.significance:diebold_mariano": "losses, reference, *, horizon=1",
    "lagwise.evaluation.leaderboard:leaderboard": "forecasts, seconds, failed, timezone",
    "lagwise.report.figures:run_figures": "run",
    "lagwise.report.figures:convergence_figure": "trials",
    "lagwise.flows.runtime:orchestrated": "*, meanwhile=None",
    "lagwise.flows.training:backtest": "project, out=None",
    "lagwise.flows.training:train": "project, out=None",
    "lagwise.flows.comparison:compare": "project, recipes=None, vary=None, out=None",
    "lagwise:forecast": f"*, at=None, fallback=False, dry_run=False, shift=(), {_SERIES}",
    "lagwise:retrain": f"*, search=False, {_SERIES}",
    "lagwise:backfill": f"start, end, *, overwrite=False, {_SERIES}",
    "lagwise:monitor": f"*, {_SERIES}",
    "lagwise:score": f"start=None, end=None, *, {_SERIES}",
    "lagwise:status": f"*, {_SERIES}",
}
"""Each with its parameters as released. `...` is a default that is not itself public."""

OTHERS = {
    "lagwise:InputError": "args",
    "lagwise:LagwiseError": "args",
    "lagwise:__version__": "split",
    "lagwise.config.data:DataConfig": "sources timezone target temperature",
    "lagwise.config.search:SearchConfig": "method trials timeout jobs params space",
    "lagwise.evaluation.metrics:METRICS": " ".join(METRICS),
    "lagwise.features.lagmatrix:LagMatrix": "shape",
    "lagwise.ingest:Reading": "series failed warnings config",
    "lagwise.models.base:KernelRegressor": "_solve fit predict to_arrays from_arrays",
    "lagwise.search.population:PopulationSampler": "evolve sample_relative",
    "lagwise.search.study:SearchResult": "best_params best_value trials",
    "lagwise.selection.base:Selector": "_choose fit transform",
    "lagwise.store.projects:Project": "config_file settings",
}
"""Each with attributes, fields or keys that programs use."""
