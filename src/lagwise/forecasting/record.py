from lagwise.forecasting.history import ForecastHistory as Record  # MOVED  # noqa
from lagwise.forecasting.intervals import as_sent as as_sent  # MOVED
