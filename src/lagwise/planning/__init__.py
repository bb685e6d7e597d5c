"""Load for the months and years ahead, from past years' weather and a model without lags."""
