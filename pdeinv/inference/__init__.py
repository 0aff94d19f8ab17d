"""The posterior, and what can be learned of it without a chain."""
