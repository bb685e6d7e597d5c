from lagwise.ingest.weather.joining import renamed as renamed  # MOVED  # noqa
