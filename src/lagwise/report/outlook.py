from lagwise.report.forecast_view import ForecastView as Outlook  # MOVED
from lagwise.report.forecast_view import RecentHistory as Past  # MOVED

__all__ = ["Outlook", "Past"]  # HANDOFF
