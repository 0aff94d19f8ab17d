"""Drawdown curves of pumping tests."""
