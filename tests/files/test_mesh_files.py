"""Files that Gmsh and DOLFINx wrote, and the example meshes, against their known geometry."""

import shutil
import traceback
import warnings
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.meshes.reading import companion_files, read_mesh_data
from tests.files.mesh_measures import measure, written

pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

FIXTURES = Path(__file__).parent / "fixtures"
MESHES = Path(__file__).parents[2] / "meshes"
PLATES = ["plate_22", "plate_22_binary", "plate_41", "plate_41_binary", "plate_save_all"]
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]
HALVES = [("triangle", [[0, 1, 2], [0, 2, 3]])]


def edited(tmp_path, name, old, new):
    raw = (FIXTURES / name).read_bytes()
    assert old in raw
    (tmp_path / name).write_bytes(raw.replace(old, new, 1))
    return tmp_path / name


@pytest.mark.parametrize("name", PLATES)
def test_overlapping_unnamed_and_reversed_groups_in_every_gmsh_format(name):
    mesh = read_mesh_data(FIXTURES / f"{name}.msh")
    assert (mesh.cell_type, mesh.points.shape, len(mesh.cells)) == ("triangle", (8, 2), 8)
    lengths = {name: measure(mesh, facets) for name, facets in mesh.boundaries.items()}
    assert lengths == pytest.approx({"west": 1, "Süd Ufer": 2, "ends": 2, "7": 2})
    areas = {name: measure(mesh, mesh.cells[cells]) for name, cells in mesh.regions.items()}
    assert areas == pytest.approx({"all": 2, "west": 1, "9": 1})
    assert set(mesh.points[mesh.boundaries["ends"], 0].flat) == {0, 2}
    assert mesh.points[mesh.cells[mesh.regions["9"]], 0].min() == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_gmsh_file_saved_on_windows(tmp_path, encoding):
    text = (FIXTURES / "plate_22.msh").read_text("utf-8").replace("\n", "\r\n\r\n")
    (tmp_path / "A.MSH").write_bytes(text.encode(encoding))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Windows-1252")
        assert len(read_mesh_data(tmp_path / "A.MSH").boundaries["Süd Ufer"]) == 2


def test_second_order_nodes_are_in_vtk_order():
    mesh = read_mesh_data(FIXTURES / "brick_tetra10.msh")
    assert (mesh.cell_type, mesh.boundaries["top"].shape) == ("tetra10", (2, 3))
    nodes = mesh.points[mesh.cells]
    edges = [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]
    assert_allclose(nodes[:, 4:], nodes[:, edges].mean(axis=2), atol=1e-9)

    mesh = read_mesh_data(FIXTURES / "brick_hexahedron27.msh")
    assert (mesh.cell_type, mesh.boundaries["top"].shape) == ("hexahedron27", (1, 4))
    (nodes,) = mesh.points[mesh.cells]
    faces = [[0, 3, 4, 7], [1, 2, 5, 6], [0, 1, 4, 5], [2, 3, 6, 7], [0, 1, 2, 3], [4, 5, 6, 7]]
    assert_allclose(nodes[20:26], nodes[faces].mean(axis=1), atol=1e-9)


def test_other_orders_are_reduced_to_corners(tmp_path):
    points = [*SQUARE, [0.5, 0, 0], [1, 0.5, 0], [0.5, 1, 0], [0, 0.5, 0]]
    with pytest.warns(PdeinvWarning, match="quad8 cells were reduced"):
        mesh = read_mesh_data(written(tmp_path / "a.vtu", points, [("quad8", [range(8)])]))
    assert (mesh.cell_type, mesh.points.shape) == ("quad", (4, 2))


def test_the_tags_that_dolfinx_writes_beside_a_mesh():
    mesh = read_mesh_data(FIXTURES / "dolfinx_tags.xdmf")
    assert (mesh.cell_type, len(mesh.cells)) == ("quad", 2)
    assert_array_equal(mesh.points[mesh.boundaries["4"], 0], [[0, 0]])
    centers = {name: mesh.points[mesh.cells[rows], 0].mean() for name, rows in mesh.regions.items()}
    assert centers == {"1": 0.5, "2": 1.5}


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_a_converted_mesh_keeps_its_groups_by_number(tmp_path, suffix):
    source = meshio.gmsh.read(MESHES / "aquifer.msh")
    path = written(tmp_path / f"a{suffix}", source.points, source.cells, cell_data=source.cell_data)
    mesh, original = read_mesh_data(path), read_mesh_data(MESHES / "aquifer.msh")
    assert_array_equal(mesh.points, original.points)
    assert_array_equal(mesh.boundaries["1"], original.boundaries["river"])
    assert_array_equal(mesh.regions["6"], original.regions["fan"])


def test_several_marking_arrays_and_vtu_version_2(tmp_path):
    marks = {"rock": [[1, 2]], "layer": [[0, -1]], "porosity": [[0.1, 0.2]]}
    path = written(tmp_path / "a.vtu", SQUARE, HALVES, cell_data=marks)
    path.write_text(path.read_text().replace('version="0.1"', 'version="2.2"'))
    with pytest.warns(PdeinvWarning, match="several arrays"):
        assert set(read_mesh_data(path).regions) == {"rock_1", "rock_2", "layer_0"}


def test_companion_files_are_enough_to_move_a_mesh(tmp_path):
    path = written(tmp_path / "a.xdmf", SQUARE, HALVES)
    assert companion_files(path) == [tmp_path / "a.h5"]
    assert companion_files(MESHES / "body.msh") == []
    (tmp_path / "moved").mkdir()
    moved = shutil.move(path, tmp_path / "moved")
    with pytest.raises(InputError, match=r"a\.h5, which does not exist"):
        read_mesh_data(moved)
    shutil.move(tmp_path / "a.h5", tmp_path / "moved")
    mesh = read_mesh_data(moved)
    assert (len(mesh.cells), mesh.boundaries, mesh.regions) == (2, {}, {})


def test_a_vertical_section_becomes_planar(tmp_path):
    with pytest.warns(PdeinvWarning, match="x and z only"):
        mesh = read_mesh_data(written(tmp_path / "a.vtu", np.array(SQUARE)[:, [0, 2, 1]], HALVES))
    assert_array_equal(mesh.points, np.array(SQUARE)[:, :2])


def test_parts_that_are_not_joined_and_loose_facets_are_announced(tmp_path):
    cells = [("triangle", [[0, 1, 2], [4, 2, 3]])]
    with pytest.warns(PdeinvWarning, match=r"on top of another, as at \(0, 0\)"):
        read_mesh_data(written(tmp_path / "a.vtu", [*SQUARE, SQUARE[0]], cells))
    cells = [*HALVES, ("line", [[1, 0], [1, 3]]), ("vertex", [[2]])]
    path = written(tmp_path / "a.vtu", SQUARE, cells, cell_data={"tag": [[1, 1], [2, 2], [3]]})
    with (
        pytest.warns(PdeinvWarning, match="1 of the 2 facets of '2' belong to no cell"),
        pytest.warns(PdeinvWarning, match="were ignored: 3"),
    ):
        assert_array_equal(read_mesh_data(path).boundaries["2"], [[1, 0]])


UTM_LINE = np.array([512000.1, 5403000.1, 0]) + np.outer([0, 1, 3], [0.1, 0.7, 0])


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (np.eye(5, 3), [("pyramid", [range(5)])], "pyramid at .* cannot be split"),
        (SQUARE, [("polygon", [[0, 1, 3, 2]])], r"polygon at \(0.5, 0.5\) cannot be split"),
        (SQUARE, [("triangle", [[0, 1, 2], [0, 3, 3]])], "1 degenerate triangle"),
        (UTM_LINE, [("triangle", [[0, 1, 2]])], r"degenerate.*at \(512000.2"),
        (SQUARE, [("quad", [[0, 1, 3, 2]])], "degenerate quad"),
        (SQUARE, [("triangle", [[0, 1, 4]])], "a node that the file lacks"),
        ([*SQUARE[:3], [np.nan, 1, 0]], HALVES, "not finite"),
        (SQUARE, [("line", [[0, 1], [1, 2]])], "only lines.*Physical Surface"),
        ([*SQUARE[:3], [0, 1, 1]], HALVES, "only surface cells"),
        (SQUARE, [("vertex", [[0]])], "has no cells"),
    ],
)
def test_unusable_meshes_are_refused_by_name(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=message):
        read_mesh_data(written(tmp_path / "a.vtu", points, cells))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plate_41.msh", b"4.1 0 8", b"3 0 8", "format 3 .*Save it as"),
        ("plate_41.msh", b"$MeshFormat", b"A title", "not a Gmsh mesh"),
        ("plate_41.msh", b" 8 1 8\n", b" 9 1 8\n", "does not hold the 9 nodes"),
        ("plate_41.msh", b" 8 1 8\n", b" 8 1 8000000000\n", "renumber"),
        ("plate_41.msh", b"$Elements\n7", b"$Elements\n6", "announces 13 elements, but lists 9"),
        ("plate_22.msh", b"$Nodes\n8", b"$Nodes\n8000000000", "too short for 8,000,000,000"),
        ("plate_22.msh", b"$Elements\n", b"$Elements\n9000000", "PDEINV_MAX_MESH_CELLS"),
        ("plate_22.msh", b"\n$EndElements", b" 1\n$EndElements", "element 23 has 4 nodes"),
        ("dolfinx_tags.xdmf", b'Elements="2"', b'Elements="9000000000"', "PDEINV_MAX_MESH_CELLS"),
        ("dolfinx_tags.xdmf", b'"6 2"', b'"6000000000 2"', "PDEINV_MAX_FILE_BYTES"),
        ("dolfinx_tags.xdmf", b"</Xdmf>", b"", "cut short"),
        ("plate.geo", b"", b"", "a geometry, not a mesh"),
    ],
)
def test_damaged_or_oversized_files_are_refused_quietly(tmp_path, capfd, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read_mesh_data(edited(tmp_path, name, old, new))
    assert capfd.readouterr() == ("", "")


def test_the_limit_applies_before_an_array_is_loaded(tmp_path):
    path = written(tmp_path / "a.xdmf", SQUARE, HALVES)
    text = path.read_text().replace('NumberOfElements="2"', "")
    path.write_text(text.replace('Dimensions="2 3"', 'Dimensions="60000000 3"'))
    with pytest.raises(InputError, match="is 60,000,000, above the limit of 50,000,000"):
        read_mesh_data(path)


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    path = written(tmp_path / "a.vtu", SQUARE, HALVES)
    monkeypatch.setattr(np, "frombuffer", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(InputError, match="not enough memory"):
        read_mesh_data(path)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".xml"])
def test_an_error_keeps_no_parser_alive_that_would_crash_python_at_exit(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_text("<VTKFile><a></VTKFile>")
    with pytest.raises(InputError) as caught:
        read_mesh_data(tmp_path / f"a{suffix}")
    frames = [frame for frame, _ in traceback.walk_tb(caught.value.__context__.__traceback__)]
    kinds = {type(value) for frame in frames for value in frame.f_locals.values()}
    assert expat.XMLParserType in kinds
    assert ElementTree.XMLParser not in kinds


def test_the_ground_level_in_z_is_dropped_with_a_note(tmp_path):
    plan = np.array([512000, 5403000]) + 100 * np.array(SQUARE)[:, :2]
    path = written(tmp_path / "a.vtu", np.column_stack([plan, [118, 131, 140, 122]]), HALVES)
    with pytest.warns(PdeinvWarning, match="z runs from 118 to 140.*plan view"):
        assert_array_equal(read_mesh_data(path).points, plan)


@pytest.mark.parametrize(("name", "count"), list(zip(PLATES, [23, 23, 13, 13, 22], strict=True)))
def test_the_limit_applies_to_the_count_that_gmsh_announces(monkeypatch, name, count):
    monkeypatch.setenv("PDEINV_MAX_MESH_CELLS", str(count))
    read_mesh_data(FIXTURES / f"{name}.msh")
    monkeypatch.setenv("PDEINV_MAX_MESH_CELLS", str(count - 1))
    with pytest.raises(InputError, match=f"cells and facets in .* is {count},"):
        read_mesh_data(FIXTURES / f"{name}.msh")


def test_groups_that_gmsh_lost_in_saving_are_announced():
    with pytest.warns(PdeinvWarning, match="without -save_all"):
        assert read_mesh_data(FIXTURES / "plate_22_save_all.msh").boundaries == {}


def test_parametric_nodes_are_refused_by_name(tmp_path):
    text = (FIXTURES / "plate_22.msh").read_bytes().replace(b"Nodes", b"ParametricNodes")
    (tmp_path / "a.msh").write_bytes(text)
    with pytest.raises(InputError, match="SaveParametric"):
        read_mesh_data(tmp_path / "a.msh")


@pytest.mark.parametrize("name", ["aquifer", "electrode_disc", "body"])
def test_the_boundaries_of_an_example_cover_its_outline_once(name):
    mesh = read_mesh_data(MESHES / f"{name}.msh")
    sides = [np.delete(mesh.cells, corner, axis=1) for corner in range(mesh.cells.shape[1])]
    facets, counts = np.unique(np.sort(np.concatenate(sides)), axis=0, return_counts=True)
    named = np.sort(np.concatenate(list(mesh.boundaries.values())))
    assert sorted(named.tolist()) == facets[counts == 1].tolist()
    assert sorted(np.concatenate(list(mesh.regions.values()))) == list(range(len(mesh.cells)))


@pytest.mark.parametrize(("name", "per_ring"), [("electrode_disc", 16), ("body", 8)])
def test_the_electrodes_of_an_example_are_where_its_source_says(name, per_ring):
    mesh = read_mesh_data(MESHES / f"{name}.msh")
    for number in range(1, 17):
        x, y = mesh.points[mesh.boundaries[f"electrode_{number}"].ravel(), :2].T
        angles = np.angle((x + 1j * y) * np.exp(-2j * np.pi * number / per_ring))
        assert_allclose([-angles.min(), angles.max()], np.pi / per_ring / 2, rtol=1e-9)
