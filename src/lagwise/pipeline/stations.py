from lagwise.pipeline.weather import BLEND as BLEND  # MOVED
from lagwise.pipeline.weather import table_name as table_name  # MOVED
