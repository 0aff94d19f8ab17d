"""Taking chains to their end, and keeping them in a run folder."""
