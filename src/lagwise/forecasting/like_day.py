from lagwise.forecasting.explanation import EFFECT as EFFECT  # MOVED
from lagwise.forecasting.explanation import NOW as NOW  # MOVED
from lagwise.forecasting.explanation import THEN as THEN  # MOVED
