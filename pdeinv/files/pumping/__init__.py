"""The three tables of pumping tests: the wells, the tests and the readings."""
