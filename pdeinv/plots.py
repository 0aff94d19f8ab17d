"""Plots of runs and fields. Each draws on a matplotlib axis `ax`, or in a new figure."""

from pdeinv.report.chain_plots import marginal, trace
from pdeinv.report.data_plots import fit, residuals
from pdeinv.report.drawdowns import drawdowns
from pdeinv.report.field_plots import field

__all__ = ["drawdowns", "field", "fit", "marginal", "residuals", "trace"]
