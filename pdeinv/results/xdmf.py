"""A mesh with its arrays as XDMF and HDF5, built in memory.

meshio's writer lets HDF5 open the file, which needs file locks and may crash on a full disk.
"""

import io
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from pdeinv.core.atomic import atomic


def write_xdmf(mesh: Any, path: Path) -> None:
    """Write a `meshio.Mesh` with one kind of cell and scalar arrays, and the .h5 beside it."""
    import h5py
    from meshio.xdmf.common import meshio_to_xdmf_type, numpy_to_xdmf_dtype

    root, heavy, heavy_path = Element("Xdmf", Version="3.0"), io.BytesIO(), path.with_suffix(".h5")
    grid = SubElement(SubElement(root, "Domain"), "Grid", Name="Grid")
    with h5py.File(heavy, "w") as arrays:

        def add(tag: str, values: Any, **attributes: Any) -> None:
            name, values = f"data{len(arrays)}", np.asarray(values)
            arrays.create_dataset(name, data=values)  # the wheel of DOLFINx cannot decompress
            kind, size = numpy_to_xdmf_dtype[values.dtype.name]
            shape = " ".join(map(str, values.shape))
            layout = {"DataType": kind, "Dimensions": shape, "Format": "HDF", "Precision": size}
            item = SubElement(SubElement(grid, tag, attributes), "DataItem", layout)
            item.text = f"{heavy_path.name}:/{name}"

        (cells,) = mesh.cells
        add("Geometry", mesh.points, GeometryType="XYZ"[: mesh.points.shape[1]])
        add(
            "Topology",
            cells.data,
            TopologyType=meshio_to_xdmf_type[cells.type][0],
            NumberOfElements=str(len(cells.data)),
            NodesPerElement=str(cells.data.shape[1]),
        )
        for name, values in mesh.point_data.items():
            add("Attribute", values, Name=name, AttributeType="Scalar", Center="Node")
        for name, (values,) in mesh.cell_data.items():
            add("Attribute", values, Name=name, AttributeType="Scalar", Center="Cell")
    with atomic(path) as light_file:  # so that both are written before either is moved into place
        light_file.write(tostring(root))
        light_file.flush()
        with atomic(heavy_path) as heavy_file:
            heavy_file.write(heavy.getvalue())
