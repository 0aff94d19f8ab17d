"""A triangle mesher for plan views. Points are complex numbers x + iy throughout."""
