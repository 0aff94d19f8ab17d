"""Questions to a finished run: forecasts, validation, and the worth of new data."""
