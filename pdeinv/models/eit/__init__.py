"""Electrical impedance tomography with the complete electrode model."""
