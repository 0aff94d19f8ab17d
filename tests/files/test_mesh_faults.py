"""Broken meshes are named with their place, and sound ones draw no word, wherever they lie."""

import re
import warnings
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

import pdeinv
from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.fem.cell_maps import CellMaps
from pdeinv.fem.distribute import distribute
from pdeinv.files.meshes import search
from pdeinv.files.meshes.checks import check_cell_shapes, notice_coincident_nodes
from pdeinv.parallel.backend import MPI, basix, dolfinx

SHAPES = ["line", "triangle", "quad", "tetra", "hexahedron"]
WIDE = SHAPES[1:]
MIRRORED = {"quad": [0, 3, 2, 1], "hexahedron": [4, 5, 6, 7, 0, 1, 2, 3]}
UTM = np.array([512345.678, 5403210.987, 118.5])


@cache
def unit(shape, count):
    name, dim = CELL_TYPES[shape][:2]
    if dim == 1:
        return pdeinv.interval(count).gather()
    return (pdeinv.rectangle if dim == 2 else pdeinv.box)((count,) * dim, cell_type=name).gather()


def block(shape, count, shift=(0, 0, 0), size=1.0):
    mesh = unit(shape, count)
    return size * mesh.points + shift[: mesh.points.shape[1]], mesh.cells


def together(*parts, weld=False):
    starts = np.cumsum([0, *(len(points) for points, _ in parts)])
    points = np.concatenate([points for points, _ in parts])
    cells = np.concatenate([part[1] + start for part, start in zip(parts, starts, strict=False)])
    if weld:
        points, numbers = np.unique(points.round(12), axis=0, return_inverse=True)
        cells = numbers[cells]
    return points, cells


def without(mesh, marks):
    points, cells = mesh
    used, numbers = np.unique(cells[~marks(points[cells].mean(axis=1).T)], return_inverse=True)
    return points[used], numbers.reshape(-1, cells.shape[1])


def said(check):
    """The notes and the refusal, if any."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("error")
        warnings.simplefilter("always", PdeinvWarning)
        try:
            check()
        except InputError as error:
            return [f"refused: {error}"]
    return [str(note.message) for note in notes]


def messages(shape, points, cells, regions=None):
    path = Path("a.msh")
    found = said(lambda: check_cell_shapes(path, points, cells, shape, regions))
    return found + said(lambda: notice_coincident_nodes(path, points))


def verdicts(shape, mesh):
    """The messages, each with its first point, as given, and sheared, tiny, huge and in UTM."""
    points, cells = mesh
    dim, rng = points.shape[1], np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    flat = np.diag([300.0, 200.0, 2.0][-dim:]) @ turn
    for matrix, origin in (np.eye(dim), 0), (1e-9 * turn, 0), (1e9 * turn, 0), (flat, UTM[:dim]):
        found = []
        for text in messages(shape, points @ matrix + origin, cells):
            first = np.array(re.search(r"\(([-\d][^)]*)\)", text)[1].split(","), dtype=float)
            found.append((text, (first - origin) @ np.linalg.inv(matrix)))
        yield found
        # The next one is numbered at random, and half its cells run the other way round.
        mirrored = cells[:, MIRRORED.get(shape, [1, 0, 2, 3][: cells.shape[1]])]
        cells = rng.permutation(np.where(rng.random((len(cells), 1)) < 0.5, cells, mirrored))
        order = rng.permutation(len(points))
        points, cells = points[order], np.argsort(order)[cells]


def expect(shape, mesh, *faults):
    """Each fault is its words, and the lowest and highest coordinates of its place."""
    dim = mesh[0].shape[1]
    for found in verdicts(shape, mesh):
        assert len(found) == len(faults), found
        for (text, place), (words, low, high) in zip(found, faults, strict=True):
            assert words in text
            assert (place > np.array(low[:dim]) - 0.01).all(), text
            assert (place < np.array(high[:dim]) + 0.01).all(), text


ANYWHERE = (-9, -9, -9), (9, 9, 9)
SEAM = (1, 0, 0), (1, 1, 1)
APART = ("2 separate pieces", *ANYWHERE)


@pytest.mark.parametrize("shape", SHAPES)
def test_graded_and_thin_cells_draw_no_word(shape):
    points, cells = block(shape, 5)
    for ticks in [0, 1e-5, 1e-4, 1e-2, 0.1, 1], [0, 0.4, 0.4 + 1e-6, 0.5, 1 - 1e-6, 1]:
        graded = points.copy()
        graded[:, -1] = np.interp(points[:, -1], np.linspace(0, 1, 6), ticks)
        expect(shape, (graded, cells))


@pytest.mark.parametrize("shape", WIDE)
def test_holes_narrow_slots_and_warped_cells_draw_no_word(shape):
    def in_holes(x):
        return (np.floor(5 * x) % 2 == 1).all(axis=0)

    points, cells = without(block(shape, 5), in_holes)
    expect(shape, (points + 0.03 * np.sin(7 * np.roll(points, 1, axis=1) + 5 * points), cells))
    points, cells = without(block(shape, 3), lambda x: (abs(x[0] - 0.5) < 1 / 6) & (x[1] > 1 / 3))
    points[:, 0] = np.interp(points[:, 0], np.linspace(0, 1, 4), [0, 0.5, 0.5005, 1])
    expect(shape, (points, cells))
    # Two holes that meet in a corner leave the rest in one piece.
    diagonal = without(block(shape, 4), lambda x: (abs(x - 0.375) < 0.125).all(axis=0))
    expect(shape, without(diagonal, lambda x: (abs(x - 0.625) < 0.125).all(axis=0)))


@pytest.mark.parametrize("shape", ["triangle", "tetra"])
def test_slivers_draw_no_word(shape):
    points = np.random.default_rng(0).random((150, CELL_TYPES[shape][1]))
    expect(shape, (points, Delaunay(points).simplices))


@pytest.mark.parametrize("shape", SHAPES)
def test_separate_pieces(shape):
    mesh = together(block(shape, 3), block(shape, 2, (2, 0, 0)))
    expect(shape, mesh, APART)
    count, dim = len(unit(shape, 2).cells), mesh[0].shape[1]
    regions = {"sand": np.arange(len(mesh[1]) - count), "clay": len(mesh[1]) - 1 - np.arange(count)}
    low, high = "(2" + ", 0" * (dim - 1), "(3" + ", 1" * (dim - 1)
    place = f"{count} cell(s) between {low}) and {high}) (region 'clay')."
    assert place in messages(shape, *mesh, regions)[0]


@pytest.mark.parametrize("shape", WIDE)
def test_an_island_in_a_hole_is_a_piece(shape):
    ring = without(block(shape, 3), lambda x: (abs(x - 0.5) < 1 / 6).all(axis=0))
    expect(shape, together(ring, block(shape, 1, (0.4, 0.4, 0.4), 0.2)), APART)


@pytest.mark.parametrize("shape", WIDE)
@pytest.mark.parametrize("shift", [(1, 1, 1), (1, 1, 0)])
def test_pieces_joined_at_a_node_or_an_edge(shape, shift):
    mesh = together(block(shape, 2), block(shape, 2, shift), weld=True)
    expect(shape, mesh, ("joined only at single nodes", shift, (1, 1, 1)))


@pytest.mark.parametrize("shape", SHAPES)
def test_parts_that_touch_without_shared_nodes(shape):
    for gap in -1e-6, 1e-7:
        mesh = together(block(shape, 2), block(shape, 2, (1 + gap, 0, 0)))
        expect(shape, mesh, ("almost on top of another", *SEAM), APART)
    mesh = together(block(shape, 2), block(shape, 2, (1, 0, 0)))
    expect(shape, mesh, APART, ("lie on top of another", *SEAM))


@pytest.mark.parametrize("shape", WIDE)
def test_hanging_nodes(shape):
    refined = together(block(shape, 1), block(shape, 2, (1, 0, 0)), weld=True)
    expect(shape, refined, ("hanging node", *SEAM))
    assert ("1 hanging" if "quad" in shape or shape == "triangle" else "5 hanging") in messages(
        shape, *refined
    )[0]
    ring = without(block(shape, 3, size=3.0), lambda x: (abs(x - 1.5) < 0.5).all(axis=0))
    inner = together(ring, block(shape, 3, (1, 1, 1)), weld=True)
    expect(shape, inner, ("hanging node", (1, 1, 1), (2, 2, 2)))
    barely = together(block(shape, 1), block(shape, 1, (1, 0.9, 0.9)))
    expect(shape, barely, ("hanging node", (1, 0.9, 0.9), (1, 1, 1)), APART)


def test_hanging_nodes_on_a_warped_face():
    mesh = together(block("hexahedron", 1), block("hexahedron", 2, (1, 0, 0)), weld=True)
    mesh[0][:, 0] += 0.4 * mesh[0][:, 1] * mesh[0][:, 2]
    expect("hexahedron", mesh, ("5 hanging node", (1, 0, 0), (1.4, 1, 1)))


def test_a_face_cut_along_both_diagonals():
    points, cells = block("tetra", 1, (1, -1, 0))
    mesh = together(block("tetra", 1), (points * [1, -1, 1], cells), weld=True)
    expect("tetra", mesh, ("same diagonal", *SEAM))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("shift", "size"), [(0.41, 0.03), (0.25, 0.5), (0.96, 1.0), (0.0, 1.0)])
def test_pieces_that_overlap(shape, shift, size):
    mesh = together(block(shape, 4), block(shape, 2, (shift,) * 3, size))
    for found in verdicts(shape, mesh):
        (text, place), (second, _), *_ = found
        assert "overlaps itself" in text
        assert "separate pieces" in second
        assert (shift - 0.01 < place).all()
        assert (place < min(shift + size, 1) + 0.01).all()


@pytest.mark.parametrize("shape", WIDE)
def test_one_piece_that_winds_over_itself(shape):
    def wound(turns):
        points, cells = block(shape, 7)
        points[:, :2] = (1 + points[:, :1]) * np.column_stack(
            [wave(2 * np.pi * turns * points[:, 1]) for wave in (np.cos, np.sin)]
        )
        return points, cells

    expect(shape, wound(0.99))
    expect(shape, wound(1.05), ("overlaps itself", (0.8, 0, 0), (2, 0.7, 1)))


@pytest.mark.parametrize("shape", ["line", "triangle", "tetra"])
def test_a_node_moved_past_its_neighbour_is_refused(shape):
    points, cells = block(shape, 4)
    points[(points == 0.5).all(axis=1)] += np.array([0.3, 0.02, 0.01])[: points.shape[1]]
    expect(
        shape, (points, cells), ("refused: a.msh: the mesh overlaps", (0.25,) * 3, (1, 0.75, 0.75))
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_crossed_layers_and_a_third_cell_on_a_facet_are_refused(shape):
    points, cells = block(shape, 4)
    points[points[:, 0] == 0.5, 0] = 0.8
    expect(shape, (points, cells), ("is inverted", (0.25, 0, 0), (1, 1, 1)))
    points, cells = block(shape, 1)
    points[:, 0] = 1 + 0.5 * points[:, 0]
    mesh = together(block(shape, 1), block(shape, 1, (1, 0, 0)), (points, cells), weld=True)
    expect(shape, mesh, ("more than two cells share a facet", (0, 0, 0), (2, 1, 1)))


def test_a_lens_that_was_never_cut_out_is_named_from_its_file(tmp_path):
    points, cells = together(block("triangle", 4), block("triangle", 1, (0.3, 0.3), 0.3))
    labels = {"rock": [np.repeat([1, 2], [32, 2])]}
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, [("triangle", cells)], cell_data=labels))
    overlap, pieces = said(lambda: pdeinv.read_mesh(tmp_path / "a.xdmf"))
    assert re.search(r"overlaps itself.*\(region '1', '2'\).*BooleanFragments", overlap)
    assert "2 cell(s) between (0.3, 0.3) and (0.6, 0.6) (region '2')" in pieces


def test_curved_cells_are_judged_as_curved():
    """Two rings with a narrow gap, which the outer one's chords would cross."""

    def ring(radii, count):
        angles = np.pi * np.arange(2 * count) / count
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        points = np.concatenate([radius * circle for radius in np.linspace(*radii, 3)])
        across, along = np.array([[0, 2, 2, 0, 1, 2, 1, 0, 1], [0, 0, 2, 2, 0, 1, 2, 1, 1]])
        return points, 2 * count * across + (2 * np.arange(count)[:, None] + along) % (2 * count)

    (apart,) = messages("quad", *together(ring((0.5, 1), 9), ring((1.02, 2), 7)))
    assert "2 separate pieces" in apart
    overlap, _ = messages("quad", *together(ring((0.5, 1.03), 9), ring((1, 2), 7)))
    assert "overlaps itself" in overlap


def test_a_slit_only_warns():
    points, cells = together(block("quad", 2), block("quad", 2, (1, 0, 0)), weld=True)
    end = (points == [1, 1]).all(axis=1).argmax()
    cells = np.where((cells == end) & (points[cells, 0].mean(1) > 1)[:, None], len(points), cells)
    mesh = np.vstack([points, points[end]]), cells
    expect("quad", mesh, ("1 node(s) lie on top of another", (1, 1), (1, 1)))


def test_a_sound_curved_cell_whose_corners_alone_are_inverted():
    """Two flat triangles, bent by y → y + 0.3 x², which keeps det J."""
    corners = np.array([[-1, 0], [1, 0], [0, 0.1], [0, -1]])
    edges = [[0, 1], [1, 2], [2, 0], [0, 3], [3, 1]]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    points[:, 1] += 0.3 * points[:, 0] ** 2
    cells = np.array([[0, 1, 2, 4, 5, 6], [1, 0, 3, 4, 7, 8]])
    assert messages("triangle", points, cells) == []
    assert "is inverted" in messages("triangle", points[:4], cells[:, :3])[0]


def test_the_search_finds_what_trying_all_pairs_finds():
    rng = np.random.default_rng(0)
    for dim, name in (2, "triangle"), (3, "tetrahedron"):
        corners = rng.random((200, dim + 1, dim))  # they overlap, and many are slivers
        points = rng.random((300, dim))
        element = basix.ufl.element("Lagrange", name, 1).basix_element
        maps = CellMaps(
            corners.reshape(-1, dim), np.arange(200 * (dim + 1)).reshape(200, -1), element
        )
        found = search.cells_holding(maps, points.T.copy(), lambda probes, cells: probes >= 0)
        xi = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        expected = np.argwhere(((xi > 0).all(axis=2) & (xi.sum(axis=2) < 1)).T)
        assert sorted(np.transpose(found).tolist()) == expected.tolist()


def test_long_slanted_cells_do_not_make_the_search_quadratic(monkeypatch):
    tested, may_meet = [], search._may_meet
    monkeypatch.setattr(search, "_may_meet", lambda *a: tested.append(len(a[1])) or may_meet(*a))
    count = 3000
    along = np.repeat(np.arange(count + 1) / count, 2)
    points = np.column_stack([np.arange(len(along)) % 2, along]) @ [[1, 1], [1, 0.3]]
    assert messages("quad", points, 2 * np.arange(count)[:, None] + [0, 1, 3, 2]) == []
    assert 0 < sum(tested) < 300 * count  # a cell's bounding box holds 3,000 points on average


def test_a_mesh_of_loose_cells_is_named_without_listing_every_contact(monkeypatch):
    points, cells = block("triangle", 70)
    loose = points[cells].reshape(-1, 2), np.arange(cells.size).reshape(-1, 3)
    maps = CellMaps(*loose, basix.ufl.element("Lagrange", "triangle", 1).basix_element)
    monkeypatch.setattr(search, "ENOUGH_PAIRS", 100)
    held, _ = search.cells_holding(maps, points.T.copy(), lambda probes, cells: probes >= 0)
    assert 100 <= len(held) < cells.size


def curved(cell_type, bend):
    """One cell: the reference cell's image under `bend`."""
    name, _, _, degree = CELL_TYPES[cell_type]
    points = basix.ufl.element("Lagrange", name, degree).basix_element.points
    order = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(name), len(points))
    points = bend(points[np.argsort(order)])
    return MeshData(points, np.arange(len(points))[None], cell_type)


def fold_notes(data, scale=1.0, origin=0.0):
    moved = MeshData(scale * data.points + origin, data.cells, data.cell_type)
    return said(lambda: distribute(moved, MPI.COMM_SELF))


@pytest.mark.parametrize("cell_type", ["line3", "triangle6", "quad9", "tetra10", "hexahedron27"])
def test_a_curved_cell_is_folded_once_its_jacobian_changes_sign(cell_type):
    """x → x + a x² has det J = 1 + 2 a x, so a = −1/2 puts a zero at x = 1."""
    dim = CELL_TYPES[cell_type][1]
    for scale, origin in (1, 0), (-1e-8, 0), (30, UTM[:dim]):
        for a, count in (-0.3, 0), (-0.5, 0), (-0.51, 1):
            data = curved(cell_type, lambda x, a=a: x + a * x**2 * np.eye(dim)[0])
            assert len(notes := fold_notes(data, scale, origin)) == count
    assert "folded over, as at (512360.378" in notes[0]


@pytest.mark.parametrize("cell_type", ["triangle6", "quad9", "tetra10", "hexahedron"])
def test_folds_between_the_nodes_agree_with_dense_sampling(cell_type):
    name, dim, _, degree = CELL_TYPES[cell_type]
    element, rng = (
        basix.ufl.element("Lagrange", name, degree).basix_element,
        np.random.default_rng(0),
    )
    dense = basix.create_lattice(element.cell_type, 11, basix.LatticeType.equispaced, True)
    slopes = element.tabulate(1, np.vstack([element.points, dense]))[1:, :, :, 0]
    order = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(name), element.dim)
    spread, hidden, sound = {"hexahedron": 0.4, "quad9": 0.12}.get(cell_type, 0.16), [], []
    while len(hidden) < 3:
        x = element.points + spread * rng.normal(size=(2000, element.dim, dim))
        at_nodes = np.linalg.det(np.einsum("dqk,ckx->cqdx", slopes[:, : element.dim], x))
        x = x[(at_nodes > 0).all(axis=1)]
        least = np.linalg.det(np.einsum("dqk,ckx->cqdx", slopes, x)).min(axis=1)
        hidden, sound = [*hidden, *x[least < -1e-3]], [*sound, *x[least > 0.05]]
    for cells, expected in (hidden, [f"{len(hidden)} curved"]), (sound, []):
        nodes = np.arange(len(cells) * element.dim).reshape(len(cells), -1)[:, np.argsort(order)]
        notes = fold_notes(MeshData(np.concatenate(cells), nodes, cell_type))
        assert [note.partition(" or ")[0] for note in notes] == expected
