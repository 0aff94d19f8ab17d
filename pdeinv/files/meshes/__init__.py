"""Mesh files, from Gmsh and in the XDMF and VTU formats."""
