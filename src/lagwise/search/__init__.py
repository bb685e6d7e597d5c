"""Hyperparameter searches. Each is an Optuna sampler; `study.run_search` runs one."""

from lagwise.methods import SAMPLERS

__all__ = ["SAMPLERS"]
