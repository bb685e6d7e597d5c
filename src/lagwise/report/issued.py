from lagwise.report.export import ADJUSTMENTS as ADJUSTMENTS  # MOVED
from lagwise.report.export import BESIDE as BESIDE  # MOVED
from lagwise.report.export import forecast_files as forecast_files  # MOVED
from lagwise.report.tables import overview_table as overview_table  # MOVED
from lagwise.report.tables import source_of as source_of  # MOVED
