"""XDMF and VTU files, in which arrays of whole numbers on the cells mark the groups."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice
from pdeinv.files.meshes.blocks import Block, Group, rows_by_label
from pdeinv.files.text import check_unpacked_size, checked_file, decode_text, temporary_copy

# What Gmsh, meshio and OpenGeoSys call their marks, in order of preference.
_MARK_ARRAYS = ("gmsh:physical", "CellEntityIds", "cell_tags", "MaterialIDs")
_VTU_VERSION_2 = re.compile(rb"""(<VTKFile[^>]*\sversion=["'])2\.\d""")
_NOT_MARKS = re.compile(r"gmsh:geometrical|vtk.*")


def read_vtu(path: Path) -> tuple[Array, list[Block]]:
    import meshio

    raw = path.read_bytes()
    if b"<VTKFile" not in raw[:4096]:  # It may be UTF-16.
        raw = re.sub(r"<\?xml.*?\?>", "", decode_text(raw, path), count=1).encode()
    # Raw appended data are not XML, so the sizes are looked up without a parser.
    cells, points = (
        [int(count) for count in re.findall(rb"NumberOf%b\s*=\s*[\"']\s*(\d+)" % what, raw)]
        for what in (b"Cells", b"Points")
    )
    if cells and b"</VTKFile" not in raw[-4096:]:
        raise InputError(f"{path} is cut short: it does not end with </VTKFile>.")
    check_unpacked_size(path, 24 * sum(points))
    # In both of the next cases meshio would return a part of the mesh.
    if len(cells) > 1:
        raise InputError(f"{path} is in {len(cells)} pieces. Merge them into one, and save again.")
    # meshio refuses version 2, which differs only in Lagrange hexahedra and in polyhedra.
    with temporary_copy([_VTU_VERSION_2.sub(rb"\g<1>1.0", raw.lstrip(), count=1)]) as copy:
        mesh = meshio.vtu.read(copy)
    if cells and sum(map(len, mesh.cells)) != cells[0]:
        raise InputError(f"{path} has cells of a VTK type that cannot be read, such as voxels.")
    return mesh.points, _marked_blocks(path, mesh)


def read_xdmf(path: Path) -> tuple[Array, list[Block]]:
    """The first grid, with the marks of later grids on its nodes, as DOLFINx writes them."""
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometry = grids[0].find("Geometry") if grids else None
    if geometry is None:
        raise InputError(f"{path} holds no grid with a topology and a geometry.")
    own = [grid for grid in grids if _geometry_source(grid) in (None, _geometry_source(grids[0]))]
    if len(own) < len(grids):
        notice(f"{path} holds several meshes, and only the first was read.")

    meshes = []
    for grid in own:
        # meshio reads only documents of one grid, with nothing included from elsewhere.
        document = ElementTree.Element("Xdmf")
        single = ElementTree.SubElement(ElementTree.SubElement(document, "Domain"), "Grid")
        single.extend([geometry, *grid.findall("Topology")])
        single.extend(item for item in grid.findall("Attribute") if item.get("Center") == "Cell")
        single.extend(item for item in grid.findall("Information") if "<" in (item.text or ""))
        _prepare_grid(path, single)
        meshes.append(XdmfReader(path).read_xdmf3(document))
    return meshes[0].points, [block for mesh in meshes for block in _marked_blocks(path, mesh)]


def xdmf_data_files(path: Path) -> list[Path]:
    """The HDF5 and raw binary files that an XDMF file refers to."""
    files = (_data_file(path, item) for item in ElementTree.parse(path).iter("DataItem"))
    return list(dict.fromkeys(file for file in files if file is not None))


def _data_file(path: Path, item: ElementTree.Element) -> Path | None:
    if item.get("Format") not in ("HDF", "Binary"):
        return None
    text = (item.text or "").strip()
    name = text.rpartition(":")[0] if item.get("Format") == "HDF" else text
    file = (path.resolve() if path.is_symlink() else path).parent / name
    if not file.exists():
        raise InputError(f"{path} keeps its data in {file}, which does not exist.")
    return checked_file(file)


def _geometry_source(grid: ElementTree.Element) -> str | None:
    item = grid.find("Geometry/DataItem")
    return None if item is None else (item.text or "").strip()


def _prepare_grid(path: Path, grid: ElementTree.Element) -> None:
    """Check the sizes of a grid's arrays, and spell its attributes as meshio expects."""
    import h5py

    for topology in grid.iter("Topology"):
        for key in {"TopologyType", "Type"} & set(topology.attrib):
            topology.set(key, topology.attrib[key].capitalize())
    size = 0
    for item in grid.iter("DataItem"):
        shape = [int(length) for length in item.get("Dimensions", "").split()]
        file = _data_file(path, item)
        if file is None:
            # XDMF's default of single precision would move UTM coordinates by decimetres.
            item.attrib.update(Format="XML", Precision="8")
            if item.get("DataType", item.get("NumberType", "")).endswith("Char"):
                item.attrib.pop("NumberType", None)
                item.set("DataType", "Int")
        elif item.get("Format") == "Binary":
            item.text = str(file.resolve())
        else:
            with h5py.File(file, "r") as data:
                shape = data[(item.text or "").strip().rpartition(":")[2]].shape
        size += 8 * math.prod(shape)
        check_unpacked_size(path, size)


def _mark_arrays(cell_data: dict[str, list[Any]]) -> list[str]:
    """The arrays that mark groups: one with a known name, else integers, else whole floats."""
    whole = [
        name
        for name, parts in cell_data.items()
        if not _NOT_MARKS.fullmatch(name)
        and all(part.size == len(part) and (part % 1 == 0).all() for part in parts)
    ]
    integers = [name for name in whole if all(part.dtype.kind in "iu" for part in cell_data[name])]
    return [name for name in _MARK_ARRAYS if name in whole][:1] or integers or whole


def _marked_blocks(path: Path, mesh: Any) -> list[Block]:
    blocks = [Block(cells.type, cells.dim, cells.data, {}) for cells in mesh.cells]
    arrays = _mark_arrays(mesh.cell_data)
    if len(arrays) > 1:
        notice(
            f"{path} has several arrays that could mark the cells, so each group is named after "
            f"its array and its number, such as '{arrays[0]}_1'."
        )
    names = {
        (int(entry.flat[1]), int(entry.flat[0])): name
        for name, entry in mesh.field_data.items()
        if entry.size == 2 and entry.dtype.kind in "iu"
    }
    for array in arrays:
        lowest = 1 if array == "gmsh:physical" else 0  # Lower numbers stand for "no group".
        for block, labels in zip(blocks, mesh.cell_data[array], strict=True):
            for number, rows in rows_by_label(np.ravel(labels)):
                name = names.get((block.dimension, number), str(number))
                if number >= lowest:
                    group = Group(number, name if len(arrays) == 1 else f"{array}_{number}")
                    block.groups[group] = rows
    return blocks
