"""Which reader a mesh file's name calls for, and which other files belong to it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pdeinv.files.meshes import through_meshio as other
from pdeinv.files.meshes.abaqus import INCLUDE, read_abaqus
from pdeinv.files.meshes.blocks import Content
from pdeinv.files.meshes.dolfin import dolfin_files, read_dolfin
from pdeinv.files.meshes.exodus import read_exodus
from pdeinv.files.meshes.fluent import read_fluent
from pdeinv.files.meshes.gmsh import read_gmsh
from pdeinv.files.meshes.kratos import read_kratos
from pdeinv.files.meshes.med import read_med
from pdeinv.files.meshes.plain_lists import read_medit, read_off, read_stl, read_wkt
from pdeinv.files.meshes.sources import start_of, with_includes
from pdeinv.files.meshes.tetgen import read_tetgen, tetgen_files
from pdeinv.files.meshes.vtk_legacy import read_vtk
from pdeinv.files.meshes.vtk_xml import piece_files, read_vtk_xml
from pdeinv.files.meshes.xdmf import read_xdmf, xdmf_data_files


class Format(NamedTuple):
    title: str
    read: Callable[[Path], Content]
    companions: Callable[[Path], list[Path]] = lambda path: []


_FLUENT = Format("an ANSYS Fluent mesh", read_fluent)
_BY_SUFFIXES = {
    ".msh": Format("a Gmsh mesh", read_gmsh),
    ".xdmf .xmf": Format("an XDMF mesh", read_xdmf, xdmf_data_files),
    ".vtu .vtp .vti .vtr .vts": Format("a VTK mesh", read_vtk_xml),
    ".pvtu .pvtp .pvti .pvtr .pvts": Format("a VTK mesh", read_vtk_xml, piece_files),
    ".vtk": Format("a VTK mesh", read_vtk),
    ".inp": Format("an Abaqus mesh", read_abaqus, lambda path: with_includes(path, INCLUDE)[1]),
    ".e .exo .ex2 .exii .g .gen": Format("an Exodus mesh", read_exodus),
    ".med": Format("a MED mesh", read_med),
    ".node .ele": Format("a TetGen or Triangle mesh", read_tetgen, tetgen_files),
    ".xml": Format("a DOLFIN mesh", read_dolfin, dolfin_files),
    ".mdpa": Format("a Kratos mesh", read_kratos),
    ".avs": Format("an AVS-UCD mesh", other.read_avs),
    ".f3grid": Format("a FLAC3D grid", other.read_flac3d),
    ".mesh": Format("a Medit mesh", read_medit),
    ".meshb": Format("a Medit mesh", other.read_binary_medit),
    ".bdf .fem .nas": Format(
        "a Nastran mesh",
        other.read_nastran,
        lambda path: with_includes(path, other.NASTRAN_INCLUDE)[1],
    ),
    ".vol": Format("a Netgen mesh", other.read_netgen),
    ".su2": Format("an SU2 mesh", other.read_su2),
    ".dat .tec": Format("a Tecplot mesh", other.read_tecplot),
    ".ugrid": Format("a UGRID mesh", other.read_ugrid),
    ".post .dato": Format("a PERMAS mesh", other.read_permas),
    ".cgns": Format("a CGNS mesh", other.hdf5_reader("cgns")),
    ".h5m": Format("a MOAB mesh", other.hdf5_reader("h5m")),
    ".hmf": Format("an HMF mesh", other.hdf5_reader("hmf")),
    ".obj": Format("an OBJ mesh", other.read_obj),
    ".off": Format("an OFF mesh", read_off),
    ".ply": Format("a PLY mesh", other.read_ply),
    ".stl": Format("an STL mesh", read_stl),
    ".wkt": Format("a WKT mesh", read_wkt),
}
FORMATS = {suffix: kind for suffixes, kind in _BY_SUFFIXES.items() for suffix in suffixes.split()}


def format_of(path: Path) -> Format | None:
    """By the name's ending, before any .gz. Gmsh and Fluent share theirs."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".msh" and re.match(rb"(\xef\xbb\xbf)?\s*\(\s*\d", start_of(path)):
        return _FLUENT
    if not suffix:
        return Format("a Neuroglancer mesh, as its name has no ending", other.read_neuroglancer)
    return FORMATS.get(suffix)
