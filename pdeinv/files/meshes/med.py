"""Salome's .med files. meshio fails on families without groups, and on cells without families."""

from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.errors import notice
from pdeinv.files.meshes.blocks import Block, Content, Group, check_cell_count, padded
from pdeinv.files.meshes.elements import block_of
from pdeinv.files.meshes.sources import hdf5

_LOWER_DIMENSIONS = {"PO": 0, "SE": 1, "TR": 2, "QU": 2}


def read_med(path: Path) -> Content:
    with hdf5(path) as file:
        name, *others = file["ENS_MAA"]
        if others:
            notice(f"{path} holds several meshes, and only the first, '{name}', was read.")
        mesh = file["ENS_MAA"][name]
        step = mesh if "NOE" in mesh else next(iter(mesh.values()))
        families = mesh.get("FAS") or step.get("FAS") or file.get(f"FAS/{name}", {})
        points = step["NOE/COO"][()].reshape(mesh.attrs["ESP"], -1).T
        nodes = np.arange(len(points))[:, None]
        blocks = [Block("node_set", nodes, _groups(step["NOE"], families.get("NOEUD", {})))]
        for kind, cells in step.get("MAI", {}).items():
            check_cell_count(path, count := int(cells["NOD"].attrs["NBR"]))
            nodes = cells["NOD"][()].astype(np.int64) - 1
            if kind == "POG":
                starts = cells["INN"][()] - 1
                block = Block("polygon", padded(nodes, starts[:-1], np.diff(starts)))
            else:
                block = block_of(
                    _LOWER_DIMENSIONS.get(kind[:2], 3), nodes.reshape(-1, count).T, points
                )
            block.groups = _groups(cells, families.get("ELEME", {}))
            blocks.append(block)
    return Content(points, blocks)


def _groups(entities: Any, families: Any) -> dict[Group, Any]:
    """Each entity has one family, which lists its groups. One without any goes by its number."""
    if "FAM" not in entities:
        return {}
    labels, names = entities["FAM"][()], {}
    for family in families.values():
        rows = family["GRO/NOM"][()] if "GRO" in family else ()
        texts = (row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in rows)
        names[int(family.attrs["NUM"])] = [text.strip() for text in texts]
    numbers: dict[str, list[int]] = {}
    for number in np.unique(labels[labels != 0]).tolist():
        for name in names.get(number, [str(number)]):
            numbers.setdefault(name, []).append(number)
    return {Group(0, name): np.flatnonzero(np.isin(labels, own)) for name, own in numbers.items()}
