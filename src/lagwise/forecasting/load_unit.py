from lagwise.forecasting.adjusted import level_of as level_of  # MOVED
from lagwise.forecasting.adjusted import unit_at as unit_at  # MOVED
