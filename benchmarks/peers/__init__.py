"""The forecasters Lagwise is measured against, each run in an environment of its own."""
