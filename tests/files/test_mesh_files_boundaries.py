"""Boundaries that are kept in files of their own."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdeinv
from pdeinv.core.errors import InputError
from pdeinv.files.meshes.reading import read_mesh_data
from pdeinv.parallel.backend import MPI, dolfinx
from tests.files.mesh_measures import NODES, SOLIDS, TRIANGLES, sizes, written

pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

ORIGIN = np.array([512000.3, 5403000.7, 0])
PROBLEM = """
[mesh]
file = "grids/strip.xdmf"
boundary_files = "facets.xdmf"
refine = 1
boundaries.east = { polyline = "east.csv" }
[prior]
type = "matern"
tau = 3.0
transform = "exp"
[model]
type = "darcy"
dirichlet = { 1 = 1.0, east = 0.0 }
[data]
file = "heads.csv"
noise_sd = 0.05
[sampler]
type = "pcn"
warmup = 2
draws = 4
seed = 1
"""


def strip(path):
    return written(path, NODES[:6], [("triangle", TRIANGLES)])


def test_a_problem_with_both_kinds_of_boundary_resumes_without_its_files(tmp_path):
    (folder := tmp_path / "project" / "grids").mkdir(parents=True)
    strip(folder / "strip.xdmf")
    lines, marks = [("line", [[0, 3], [0, 1]])], {"name_to_read": [[1, 2]]}
    written(folder.parent / "facets.xdmf", NODES[:6, :2], lines, cell_data=marks)
    texts = {"heads.csv": "x,y,value\n0.5,0.5,0.7\n1.5,0.5,0.3\n", "k.csv": "x,y,value\n1,1,1\n"}
    for name, text in {**texts, "east.csv": "x,y\n2,0\n2,1\n", "a.toml": PROBLEM}.items():
        (folder.parent / name).write_text(text)
    problem = pdeinv.read_problem(folder.parent / "a.toml")
    assert_allclose(problem.forward(folder.parent / "k.csv")["value"], [0.75, 0.25])
    problem.sample(tmp_path / "run", progress=False)
    shutil.rmtree(folder.parent)
    assert pdeinv.resume(tmp_path / "run", draws=6, progress=False).draws == 6


def test_files_with_their_own_nodes_are_matched_by_coordinates_and_named(tmp_path):
    points = 100 * NODES + ORIGIN
    mesh = written(tmp_path / "a.vtu", points, SOLIDS)
    rounded = points.astype(np.float32)
    west = written(tmp_path / "west.vtu", rounded[[9, 3, 0, 6]], [("quad", [range(4)])])
    faces = [("triangle", [[1, 2, 5], [1, 5, 4]]), ("quad", [[0, 1, 4, 3]])]
    ids = {"bulk_element_ids": [[1, 2], [0]]}
    top = written(tmp_path / "top.vtu", rounded[6:], faces, cell_data=ids)
    assert sizes(read_mesh_data(mesh, [west, top]))[2] == pytest.approx({"west": 1e4, "top": 2e4})


@pytest.mark.parametrize("nodes", [[1, 4], [6, 7]])
def test_node_numbers_tell_the_two_sides_of_a_crack_apart(tmp_path, nodes):
    cells = [("triangle", [*TRIANGLES[:2], [6, 2, 5], [6, 5, 7]])]
    mesh = written(tmp_path / "a.vtu", NODES[[*range(6), 1, 4]], cells)
    ids = {"bulk_node_ids": np.uint64(nodes)}
    side = written(tmp_path / "side.vtu", NODES[[1, 4]], [("line", [[0, 1]])], point_data=ids)
    with pytest.warns(pdeinv.PdeinvWarning):  # of the crack
        assert_array_equal(read_mesh_data(mesh, side).boundaries["side"], [nodes])


def test_tags_that_dolfinx_wrote_without_their_mesh(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 1))
    mesh.topology.create_connectivity(1, 2)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "east.xdmf", "w") as file:
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, facets, 5), mesh.geometry)
    found = read_mesh_data(tmp_path / "a.xdmf", tmp_path / "east.xdmf")
    assert sizes(found) == (1, {}, {"east": 1, "5": 1})
    assert_allclose(found.points[found.boundaries["5"], 0], 1)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (NODES[:6] + 0.3, [("line", [[0, 3]])], r"2 of its 2 nodes .* at \(0.3, 0.3"),
        (NODES[:6], [("line", [[0, 2]])], "does not fit"),
        (NODES[:6], [("triangle", TRIANGLES)], "holds no lines"),
    ],
)
def test_boundaries_of_another_mesh_are_refused(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=message):
        read_mesh_data(strip(tmp_path / "a.vtu"), written(tmp_path / "b.vtu", points, cells))
