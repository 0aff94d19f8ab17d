"""A run as plain data, and the one verdict on it. None of it needs DOLFINx or MPI."""
