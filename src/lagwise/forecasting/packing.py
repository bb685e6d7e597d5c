# HANDOFF: jobs/status.py is to import this from lagwise.store.saved_models.
import importlib

stored_record = importlib.import_module("lagwise.store.saved_models").stored_record
