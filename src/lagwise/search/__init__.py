"""Hyperparameter searches, each an Optuna sampler."""
