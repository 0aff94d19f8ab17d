"""A user's own PDE, from its residual in UFL."""
