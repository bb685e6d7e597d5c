from lagwise.forecasting.cold_start import borrowed as borrowed  # MOVED
