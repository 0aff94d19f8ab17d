"""What VTK's own writers make, in each of their modes."""

import itertools

import numpy as np
import pytest

from pdeinv.core.errors import InputError
from pdeinv.files.meshes.reading import companion_files, read_mesh_data
from tests.files.mesh_measures import measure, sizes

pv = pytest.importorskip("pyvista")
xml = pytest.importorskip("vtkmodules.vtkIOXML")
legacy = pytest.importorskip("vtkmodules.vtkIOLegacy")
pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

SUFFIXES = {
    **{"UnstructuredGrid": "vtu", "ImageData": "vti", "RectilinearGrid": "vtr"},
    **{"StructuredGrid": "vts", "PolyData": "vtp"},
}
EXPECTED = (2, {"0": 1, "1": 1, "fine sand": 1, "clay": 1}, {})


def image(count=2, layers=0):
    spacing = (1 / count, 1 / count, 1 / max(layers, 1))
    return pv.ImageData(dimensions=(2 * count + 1, count + 1, layers + 1), spacing=spacing)


def polyhedra():
    cubes, cells = image(1, 2).cast_to_structured_grid(), []
    for number, cell in enumerate(cubes.cell):
        # Some faces are listed the wrong way round, as some programs do.
        faces = [[4, *face.point_ids[:: -1 if number else 1]] for face in cell.faces[:2]]
        faces += [[4, *face.point_ids] for face in cell.faces[2:]]
        cells += [31, 6, *itertools.chain(*faces)]
    return pv.UnstructuredGrid(cells, [42] * cubes.n_cells, cubes.points)


GRIDS = {
    "pixels": lambda: image().cast_to_unstructured_grid(),
    "voxels": lambda: image(2, 2).cast_to_unstructured_grid(),
    "image": lambda: image(2, 2),
    "rectilinear": lambda: image().cast_to_rectilinear_grid(),
    "surface": lambda: pv.PolyData.from_regular_faces(
        image().points, image().cast_to_unstructured_grid().cells.reshape(-1, 5)[:, [1, 2, 4, 3]]
    ),
    "polyhedra": polyhedra,
}


def marked(grid):
    centres = np.array([cell.points.mean(axis=0) for cell in grid.cell])
    grid.cell_data["MaterialIDs"] = (centres[:, 0] > 1).astype(np.int32)
    grid.cell_data["rock type"] = np.where(centres[:, 0] > 1, "clay", "fine sand")
    grid.cell_data["centre"], grid.point_data["x"] = centres, grid.points[:, 0]
    grid.GetCellData().GetArray("centre").SetComponentName(0, "east")
    grid.field_data["note"] = ["two", "short texts"]
    return grid


def xml_writer(grid, folder, module=xml, prefix=""):
    kind = type(grid).__name__
    writer = getattr(module, f"vtkXML{prefix}{kind}Writer")()
    writer.SetFileName(path := str(folder / f"a.{prefix.lower()}{SUFFIXES[kind]}"))
    writer.SetInputData(grid)
    return writer, path


def test_every_mode_compressor_header_and_byte_order(tmp_path):
    writer, path = xml_writer(marked(GRIDS["pixels"]()), tmp_path)
    writer.SetBlockSize(64)  # so that arrays take several blocks, and some fill the last one
    modes = [(0, 0), (1, 0), (2, 0), (2, 1)]
    for (mode, encode), compressor, header in itertools.product(modes, range(4), (32, 64)):
        writer.SetDataMode(mode)
        writer.SetEncodeAppendedData(encode)
        writer.SetCompressorType(compressor)
        writer.SetHeaderType(header)
        writer.SetByteOrder((compressor + header // 32) % 2)
        writer.Write()
        assert sizes(read_mesh_data(path)) == EXPECTED


def test_raw_compressed_data_of_many_sizes(tmp_path):
    for count in range(1, 40):
        writer, path = xml_writer(
            pv.ImageData(dimensions=(count + 1, 2, 1)).triangulate(), tmp_path
        )
        writer.EncodeAppendedDataOff()
        writer.Write()
        assert sizes(read_mesh_data(path))[0] == count


@pytest.mark.parametrize("kind", GRIDS)
def test_each_kind_of_grid_as_xml_and_in_the_older_format(tmp_path, kind):
    writer, path = xml_writer(grid := marked(GRIDS[kind]()), tmp_path)
    writer.Write()
    assert sizes(read_mesh_data(path)) == EXPECTED
    name = type(grid).__name__.replace("ImageData", "StructuredPoints")
    for form, version in itertools.product((1, 2), (42, 51)):
        writer = getattr(legacy, f"vtk{name}Writer")()
        writer.SetFileName(str(tmp_path / "a.vtk"))
        writer.SetInputData(grid)
        writer.SetFileType(form)
        writer.SetFileVersion(version)
        writer.Write()
        assert sizes(read_mesh_data(tmp_path / "a.vtk")) == EXPECTED


@pytest.mark.parametrize("prefix", ["", "P"])
def test_pieces_are_joined_and_their_ghosts_dropped(tmp_path, prefix):
    module = pytest.importorskip("vtkmodules.vtkIOParallelXML") if prefix else xml
    cutter = pytest.importorskip("vtkmodules.vtkFiltersParallel").vtkExtractUnstructuredGridPiece()
    cutter.SetInputData(grid := marked(GRIDS["voxels"]()))
    writer, path = xml_writer(grid, tmp_path, module, prefix)
    writer.SetInputConnection(cutter.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(1)
    if prefix:
        writer.SetEndPiece(2)
    writer.Write()
    mesh = read_mesh_data(path)
    assert (sizes(mesh), len(mesh.points)) == (EXPECTED, grid.n_points)
    assert len(companion_files(path)) == 3 * len(prefix)


def test_strips_polylines_and_prisms_on_a_hexagon(tmp_path):
    points = image(1).points
    pv.PolyData(points, strips=[6, 3, 0, 4, 1, 5, 2]).save(tmp_path / "a.vtp")
    pv.PolyData(points, lines=[3, 3, 0, 1]).save(tmp_path / "corner.vtp")
    mesh = read_mesh_data(tmp_path / "a.vtp", tmp_path / "corner.vtp")
    assert sizes(mesh) == (2, {}, {"corner": 2})

    ring = np.column_stack([np.cos(angles := np.arange(6) * np.pi / 3), np.sin(angles)])
    points = np.column_stack([np.tile(ring, (2, 1)), np.repeat([0, 1], 6)])
    pv.UnstructuredGrid([12, *range(12)], [16], points).save(tmp_path / "a.vtu")
    mesh = read_mesh_data(tmp_path / "a.vtu")
    assert measure(mesh, mesh.cells) == pytest.approx(1.5 * np.sqrt(3))


def test_compressed_data_are_checked_and_limited(tmp_path, monkeypatch):
    writer, path = xml_writer(image(20).triangulate(), tmp_path)
    writer.EncodeAppendedDataOff()
    writer.Write()
    raw = (tmp_path / "a.vtu").read_bytes()
    (tmp_path / "b.vtu").write_bytes(raw[:3000] + bytes([raw[3000] ^ 1]) + raw[3001:])
    with pytest.raises(InputError, match="cannot be read as a VTK mesh"):
        read_mesh_data(tmp_path / "b.vtu")
    monkeypatch.setenv("PDEINV_MAX_FILE_BYTES", str(len(raw)))
    with pytest.raises(InputError, match="unpacked size"):
        read_mesh_data(path)
