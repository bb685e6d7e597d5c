from lagwise.forecasting.history import BaseForecast as Own  # MOVED  # noqa
from lagwise.forecasting.history import ForecastHistory as TrackRecord  # MOVED  # noqa
