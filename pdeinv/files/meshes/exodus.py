"""Exodus II files. meshio needs another package for them, and drops blocks' names and side sets."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.files.meshes.blocks import Content, Group, node_set
from pdeinv.files.meshes.elements import block_of, sides
from pdeinv.files.meshes.sources import hdf5

_DIMENSIONS = {
    **{"SPH": 0, "CIR": 0, "BAR": 1, "BEA": 1, "TRU": 1, "EDG": 1, "TRI": 2, "QUA": 2, "SHE": 2},
    **{"TET": 3, "PYR": 3, "WED": 3, "HEX": 3},
}
# Exodus counts the faces round a solid before those at its ends.
_END_FACES = {"tetra": (1, 4), "pyramid": (1, 5), "wedge": (2, 5), "hexahedron": (2, 6)}
_NEEDED = ("coord", "connect", "eb_", "ss_", "ns_", "elem_ss", "side_ss", "node_ns")


def read_exodus(path: Path) -> Content:
    arrays, types = _variables(path)
    columns = arrays.get("coord", [arrays[f"coord{a}"] for a in "xyz" if f"coord{a}" in arrays])
    points = np.column_stack(list(columns))

    def groups(kind: str, array: str) -> list[tuple[int, Group]]:
        """The blocks or sets that have an `array`, with their places in the file."""
        names = [row.tobytes().partition(b"\0")[0] for row in arrays.get(f"{kind}_names", ())]
        listed = itertools.zip_longest(arrays.get(f"{kind}_prop1", ()), names)
        return [
            (at, Group(int(number), (name or b"").decode(errors="replace").strip() or str(number)))
            for at, (number, name) in enumerate(listed, 1)
            if f"{array}{at}" in arrays
        ]

    blocks, marks, first = [], [], 1
    for at, group in groups("eb", "connect"):
        kind, nodes = types[f"connect{at}"].upper(), arrays[f"connect{at}"].astype(np.int64) - 1
        block = block_of(_DIMENSIONS[kind[:3]], nodes, points)
        block.groups[group] = np.arange(len(nodes))
        blocks.append(block)
        # The first two sides of a shell are its faces.
        shell = "SHELL" in kind or (kind.startswith("TRI") and points.shape[1] == 3)
        for number, side_set in groups("ss", "elem_ss"):
            facets = arrays[f"side_ss{number}"].astype(np.int64) - 1 - 2 * shell
            if block.dimension == 3:
                facets = (facets + _END_FACES[block.shape][0]) % _END_FACES[block.shape][1]
            elements = arrays[f"elem_ss{number}"].astype(np.int64)
            marks += sides(block, first + np.arange(len(nodes)), side_set, elements, facets)
        first += len(nodes)
    for at, (number, name) in groups("ns", "node_ns"):
        nodes = arrays[f"node_ns{at}"].astype(np.int64) - 1
        marks.append(node_set(f"nodes_{name}" if name == str(number) else name, nodes))
    return Content(points, blocks + marks)


def _variables(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays that describe the mesh, and the element type of each block."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        start = file.read(4)
    if start == b"CDF\x05":
        raise InputError(
            f"{path} is in the form CDF-5. Convert it with `nccopy -k netCDF-4 {path} new.exo`."
        )
    if start.startswith(b"CDF"):
        with netcdf_file(path, mmap=False) as data:
            found = {
                name: (v.data, getattr(v, "elem_type", b"")) for name, v in data.variables.items()
            }
    else:
        with hdf5(path) as data:
            needed = (name for name in data if name.startswith(_NEEDED))
            found = {
                name: (data[name][()], data[name].attrs.get("elem_type", b"")) for name in needed
            }
    types = {name: np.ravel(kind).astype(str)[0] for name, (_, kind) in found.items()}
    return {name: values for name, (values, _) in found.items()}, types
