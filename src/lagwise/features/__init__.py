"""Candidate inputs: lags, calendar and weather."""
