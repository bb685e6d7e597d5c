from lagwise.ingest.weather_units import STANDARD as STANDARD  # MOVED  # noqa
