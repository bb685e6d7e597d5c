from lagwise.config.stages import ForecastConfig as ForecastConfig  # MOVED
