"""Users' files: tables, meshes, MATLAB files and the problem file."""
