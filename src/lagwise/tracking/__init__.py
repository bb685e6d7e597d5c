"""Runs and models in MLflow. Every call names its run: MLflow's active run is per thread."""

from lagwise.store.services import set_defaults

set_defaults()  # MLflow decides about its analytics when it is imported.
