"""A whole mesh as plain arrays: what readers and generators produce, and runs store."""

from dataclasses import dataclass, field

import numpy as np

from pdeinv.core.arrays import Array, IntArray

# meshio's name -> (DOLFINx's name, dimension, corners, geometric degree)
CELL_TYPES = {
    "line": ("interval", 1, 2, 1),
    "line3": ("interval", 1, 2, 2),
    "triangle": ("triangle", 2, 3, 1),
    "triangle6": ("triangle", 2, 3, 2),
    "quad": ("quadrilateral", 2, 4, 1),
    "quad9": ("quadrilateral", 2, 4, 2),
    "tetra": ("tetrahedron", 3, 4, 1),
    "tetra10": ("tetrahedron", 3, 4, 2),
    "hexahedron": ("hexahedron", 3, 8, 1),
    "hexahedron27": ("hexahedron", 3, 8, 2),
}


@dataclass(frozen=True)
class MeshData:
    """Nodes and cells in their natural order, numbered from zero, with every node in use.

    Attributes:
        points: Coordinates, one row a node; a planar mesh has two columns.
        cells: Node numbers, one row a cell, in meshio's (VTK's) order.
        cell_type: A key of `CELL_TYPES`.
        boundaries: For each name, the corner nodes of its facets, one row a facet.
        regions: For each name, the numbers of its cells. Regions may overlap.
        window: The lower and upper corner of the part that matters, if the rest is padding.
    """

    points: Array
    cells: IntArray
    cell_type: str
    boundaries: dict[str, IntArray] = field(default_factory=dict)
    regions: dict[str, IntArray] = field(default_factory=dict)
    window: Array | None = None

    @property
    def frame(self) -> Array:
        """The lower and upper corner of the window, or else of the whole mesh."""
        if self.window is not None:
            return self.window.copy()
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])
