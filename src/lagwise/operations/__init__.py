"""The decisions of daily operation: fallbacks, promotion and drift."""
