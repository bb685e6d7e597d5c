from lagwise.ingest.weather.providers import with_newest_weather as with_newest_weather  # MOVED  # noqa
