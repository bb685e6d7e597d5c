from lagwise.forecasting.history import ForecastHistory as Record  # MOVED  # noqa
