"""The chain driver, running statistics, the run folder and diagnostics."""
