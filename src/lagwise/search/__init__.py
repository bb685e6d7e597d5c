"""Hyperparameter searches. Each is an Optuna sampler; `study.run_search` runs one."""

from lagwise.methods import MethodTable

SAMPLERS = MethodTable(
    "search",
    {
        "tpe": "lagwise.search.tpe:TPESampler",
        "gp": "lagwise.search.gp:GPSampler",
        "grid": "lagwise.search.grid:GridSampler",
        "random": "lagwise.search.base:RandomSampler",
        "pso": "lagwise.search.pso:PSOSampler",
        "ga": "lagwise.search.ga:GASampler",
        "sa": "lagwise.search.sa:SASampler",
        "aho": "lagwise.search.aho:AHOSampler",
        "qpso": "lagwise.search.qpso:QPSOSampler",
        "aiwpso": "lagwise.search.aiwpso:AIWPSOSampler",
        "fpso": "lagwise.search.fpso:FPSOSampler",
    },
)
