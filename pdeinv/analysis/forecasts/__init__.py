"""Forecasts: what the posterior says of a scenario that was not sampled."""
