"""The readings that a scenario asks for, for each kind of data in a problem file."""
