"""Meshes, point evaluation, assembly and linear solvers."""
