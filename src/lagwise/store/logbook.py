from lagwise.store.alerts import AlertStore as LogbookStore  # MOVED

__all__ = ["LogbookStore"]  # HANDOFF
