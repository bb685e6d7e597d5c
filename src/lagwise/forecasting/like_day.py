from lagwise.forecasting.explanation import EFFECT as EFFECT  # MOVED  # noqa
from lagwise.forecasting.explanation import NOW as NOW  # MOVED  # noqa
from lagwise.forecasting.explanation import THEN as THEN  # MOVED  # noqa
