from lagwise.report.forecast_view import alerts as alerts  # MOVED
