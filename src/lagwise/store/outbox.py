from lagwise.store.forecasts import Due as Due  # MOVED
