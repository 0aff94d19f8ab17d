"""The XML files of FEniCS before DOLFINx. meshio takes their marks of facets for marks of cells."""

import glob
import itertools
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.meshes.blocks import Block, Content, mark, numbered_groups, positions
from pdeinv.files.meshes.elements import block_of
from pdeinv.files.meshes.sources import folder_of, parse_xml, side_file, start_of, stem_of

_DIMENSIONS = {"interval": 1, "triangle": 2, "tetrahedron": 3}


def read_dolfin(path: Path) -> Content:
    root = parse_xml(path)
    if (mesh := root.find("mesh")) is None:
        raise InputError(f"{path} is not a DOLFIN mesh: it has no <mesh> element.")
    dimension = _DIMENSIONS[mesh.attrib["celltype"]]
    vertices = _table(mesh.findall("vertices/*"), ["index", *"xyz"[: int(mesh.attrib["dim"])]])
    listed = _table(mesh.findall("cells/*"), ["index", *(f"v{n}" for n in range(dimension + 1))])
    if [len(vertices), len(listed)] != [int(part.attrib["size"]) for part in mesh[:2]]:
        raise ValueError("it lists other numbers of vertices and cells than it announces")
    vertices, listed = (table[np.argsort(table[:, 0])] for table in (vertices, listed))
    points, cells = vertices[:, 1:], positions(vertices[:, 0], listed[:, 1:]).astype(np.int64)
    blocks = [block_of(dimension, cells, points)]
    # Facet n of a cell is the one opposite its nth lowest node.
    opposite = list(itertools.combinations(range(dimension + 1), dimension))[::-1]
    facets = np.sort(cells)[:, opposite]

    cell_data = {}
    for file, tree in [(path, root), *((file, parse_xml(file)) for file in dolfin_files(path))]:
        for marks in itertools.chain(*map(tree.iter, ("mesh_function", "mesh_value_collection"))):
            if values := marks.findall("value"):
                rows, local, labels = _table(values, ["cell_index", "local_entity", "value"]).T
            elif values := marks.findall("entity"):
                (rows, labels), local = _table(values, ["index", "value"]).T, None
            else:
                continue
            rows = rows.astype(np.int64)
            if int(marks.attrib["dim"]) == dimension:
                name = file.name.partition(".xml")[0].removeprefix(f"{stem_of(path)}_")
                cell_data[name] = [
                    np.full(len(cells), -1, int if (labels % 1 == 0).all() else float)
                ]
                cell_data[name][0][rows] = labels
            elif int(marks.attrib["dim"]) == dimension - 1:
                if local is None:
                    marked = _numbered_facets(file, facets.reshape(-1, dimension), rows, labels)
                else:
                    marked = facets[rows, local.astype(int)]
                groups = numbered_groups(labels[: len(marked)], lowest=1)
                blocks.append(Block(block_of(dimension - 1, marked, points).shape, marked, groups))
    mark(path, blocks[:1], cell_data, {})
    return Content(points, blocks)


def dolfin_files(path: Path) -> list[Path]:
    """The files of marks, such as the a_facet_region.xml that dolfin-convert puts beside a.xml."""
    files = sorted(folder_of(path).glob(f"{glob.escape(stem_of(path))}_*.xml*"))
    files = [side_file(path, file.name) for file in files if file.name.endswith((".xml", ".gz"))]
    meshes = [file for file in files if b"<mesh_" not in start_of(file)]
    theirs = tuple(f"{stem_of(file)}_" for file in meshes)
    return [file for file in files if file not in meshes and not file.name.startswith(theirs)]


def _table(items: list[Element], keys: list[str]) -> Any:
    rows = [[item.attrib[key] for key in keys] for item in items]
    return np.array(rows, dtype=float).reshape(-1, len(keys))


def _numbered_facets(file: Path, facets: IntArray, numbers: IntArray, labels: IntArray) -> IntArray:
    """The facets with DOLFIN's `numbers`. It sorted them, or in older versions took them as they
    came. The right order is the one that leaves fewer marks inside the mesh.
    """
    distinct, first, uses = np.unique(facets, axis=0, return_index=True, return_counts=True)
    orders = [np.arange(len(distinct))[numbers], np.argsort(first)[numbers]]
    inside = [labels[uses[order] > 1] for order in orders]
    strays = [len(own) - np.unique_counts(own).counts.max(initial=0) for own in inside]
    marked = [np.where(labels > 0, order, -1) for order in orders]
    if strays[0] == strays[1] and not (marked[0] == marked[1]).all():
        notice(f"{file} was ignored: it does not show in which order DOLFIN numbered the facets.")
        return distinct[:0]
    return distinct[orders[int(np.argmin(strays))]]
