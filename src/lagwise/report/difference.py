from lagwise.report.forecast_page import Difference as Difference  # MOVED
