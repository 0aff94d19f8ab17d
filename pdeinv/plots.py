"""Plots of runs and fields. Each draws on a matplotlib axis `ax`, or a new one, and returns it."""

from pdeinv.report.chain_plots import marginal, trace
from pdeinv.report.data_plots import fit, residuals
from pdeinv.report.field_plots import field

__all__ = ["field", "fit", "marginal", "residuals", "trace"]
