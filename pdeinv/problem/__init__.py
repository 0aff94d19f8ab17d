"""The problem file: a module for each of its tables. Nothing in a file is ever executed."""
