from lagwise.forecasting.spec import ModelSpec as Design  # MOVED  # noqa
from lagwise.forecasting.spec import catalog_for as catalog_for  # MOVED
