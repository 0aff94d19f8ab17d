"""The parts of `Darcy`."""
