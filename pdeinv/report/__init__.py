"""Pictures and pages made from a run. None of it needs DOLFINx or MPI."""
