"""Split cells fill the same space and fit their neighbours, however the nodes are numbered."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdeinv
from pdeinv import models
from pdeinv.files.meshes.reading import read_mesh_data
from tests.files.mesh_measures import NODES, SOLIDS, measure, sizes, written

pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def mixed_box(path, seed, warp=0.0):
    """Three by two columns of two layers, of hexahedra, prisms, and pyramids with tetrahedra.

    `warp` lifts each column of nodes, which keeps the volume and the sides' areas.
    """
    random = np.random.default_rng(seed)
    numbers = np.arange(36).reshape(3, 3, 4)
    points = [[x, y, z] for z, y, x in np.ndindex(3, 3, 4)]
    cells = {kind: [] for kind in ("hexahedron", "wedge", "pyramid", "tetra", "quad")}
    for z, y, x in np.ndindex(2, 2, 3):
        cube = numbers[z : z + 2, y : y + 2, x : x + 2].ravel()[[0, 1, 3, 2, 4, 5, 7, 6]]
        if x == 0:
            cells["quad"].append(cube[FACES[5]])
        if (x, y) == (1, 0):
            cells["wedge"] += [cube[[0, 1, 2, 4, 5, 6]], cube[[0, 2, 3, 4, 6, 7]]]
        elif x == 2 and not warp:
            points.append([x + 0.5, y + 0.5, z + 0.5])
            *bases, end = ([*cube[face], len(points) - 1] for face in [*FACES[:3], *FACES[:2:-1]])
            cells["pyramid"] += bases
            cells["tetra"] += [[*end[:3], end[4]], [end[0], *end[2:]]]
        else:
            cells["hexahedron"].append(cube)
    points = np.array(points, dtype=float)
    points[:36, 2] += warp * np.tile(random.random(12), 3)
    order = random.permutation(len(points))
    blocks = [(kind, np.argsort(order)[np.array(rows)]) for kind, rows in cells.items() if rows]
    marks = [np.full(len(rows), list(cells).index(kind)) for kind, rows in blocks]
    return written(path, points[order], blocks, cell_data={"MaterialIDs": marks})


def outline(mesh):
    """The facets that only one cell has. A mismatch between neighbours would add to them."""
    sides = itertools.combinations(range(mesh.cells.shape[1]), mesh.cells.shape[1] - 1)
    facets = np.sort(np.concatenate([mesh.cells[:, side] for side in sides]))
    distinct, counts = np.unique(facets, axis=0, return_counts=True)
    return distinct[counts == 1]


@pytest.mark.parametrize("seed", range(10))
def test_mixed_solids_keep_their_nodes_groups_and_neighbours(tmp_path, seed):
    mesh = read_mesh_data(mixed_box(tmp_path / "a.vtu", seed))
    volume, regions, boundaries = sizes(mesh)
    assert (volume, boundaries, len(mesh.points)) == (12, {"4": 4}, 40)
    assert regions == pytest.approx({"0": 6, "1": 2, "2": 10 / 3, "3": 2 / 3})
    assert measure(mesh, outline(mesh)) == pytest.approx(2 * (6 + 6 + 4))


@pytest.mark.parametrize("seed", range(5))
def test_thin_warped_layers_get_nodes_at_their_centres(tmp_path, seed):
    mesh = read_mesh_data(mixed_box(tmp_path / "a.vtu", seed, warp=30))
    assert len(mesh.points) > 36
    assert sizes(mesh) == (12, {"0": 10, "1": 2}, {"4": 4})
    plan = mesh.points[outline(mesh)][:, :, :2]
    assert np.abs(np.linalg.det(plan[:, 1:] - plan[:, :1])).sum() / 2 == pytest.approx(2 * 6)


@pytest.mark.parametrize("seed", range(6))
def test_a_hexahedron_takes_the_diagonal_of_the_tetrahedra_beside_it(tmp_path, seed):
    walks = itertools.permutations((1, 3, 6))
    cells = [("hexahedron", SOLIDS[0][1]), ("tetra", [np.cumsum([1, *walk]) for walk in walks])]
    order = np.random.default_rng(seed).permutation(12)
    cells = [(kind, np.argsort(order)[np.array(rows)]) for kind, rows in cells]
    mesh = read_mesh_data(written(tmp_path / "a.vtu", NODES[order], cells))
    assert (sizes(mesh)[0], measure(mesh, outline(mesh))) == (2, pytest.approx(10))


@pytest.mark.parametrize("refine", [0, 1])
def test_a_linear_head_is_exact_on_split_cells(tmp_path, refine):
    mesh = pdeinv.read_mesh(mixed_box(tmp_path / "a.vtu", 0), refine=refine)
    mesh.add_boundary("east", x=3)
    sensors = np.random.default_rng(0).random((20, 3)) * [3, 2, 2]
    flow = models.Darcy(mesh, sensors, dirichlet={"4": 1.0, "east": 0.0})
    assert_allclose(flow.evaluate(np.ones(flow.space.size)), 1 - sensors[:, 0] / 3, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_jagged_polygon_keeps_its_area_and_outline(tmp_path, seed):
    random, count = np.random.default_rng(seed), 4 + 3 * seed
    radii, angles = random.uniform(0.1, 1, count), np.linspace(0, 2 * np.pi, count, endpoint=False)
    ring = radii * np.exp(1j * angles * (-1) ** seed)
    points = np.column_stack([ring.real + 512000, ring.imag + 5403000, 0 * radii])
    mesh = read_mesh_data(written(tmp_path / "a.vtu", points, [("polygon", [range(count)])]))
    area = (radii * np.roll(radii, 1)).sum() * np.sin(angles[1]) / 2
    assert measure(mesh, mesh.cells) == pytest.approx(area)
    assert measure(mesh, outline(mesh)) == pytest.approx(np.abs(ring - np.roll(ring, 1)).sum())


def test_a_quadtree_whose_large_cell_lists_the_node_on_its_side(tmp_path):
    points = [*NODES[:6], [1, 0.5, 0], [2, 0.5, 0]]
    cells = [("polygon", [[1, 6, 4, 3, 0]]), ("quad", [[1, 2, 7, 6], [6, 7, 5, 4]])]
    mesh = read_mesh_data(written(tmp_path / "a.vtu", points, cells))
    assert (sizes(mesh)[0], measure(mesh, outline(mesh))) == (2, pytest.approx(6))


def test_cells_that_repeat_a_node_are_the_smaller_shapes(tmp_path):
    quads = [("quad", [[0, 1, 4, 3], [1, 2, 5, 5], [1, 1, 5, 4]])]
    assert sizes(read_mesh_data(written(tmp_path / "a.vtu", NODES[:6], quads)))[0] == 2
    bricks = [("hexahedron", [[0, 2, 5, 5, 6, 8, 11, 11], [0, 5, 3, 3, 6, 11, 9, 9]])]
    mesh = read_mesh_data(written(tmp_path / "a.vtu", NODES, bricks))
    assert (sizes(mesh)[0], measure(mesh, outline(mesh))) == (2, pytest.approx(10))
