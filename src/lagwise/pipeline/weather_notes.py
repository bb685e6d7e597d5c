from lagwise.pipeline.backtest import weather_notes as weather_notes  # MOVED
