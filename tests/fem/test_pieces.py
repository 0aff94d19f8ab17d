"""Models on meshes in several pieces: singular ones are refused, and the others solved."""

import warnings

import numpy as np
import pytest

import pdeinv
from pdeinv import models
from pdeinv.core.mesh_data import MeshData
from pdeinv.fem.distribute import distribute
from pdeinv.fem.folds import notice_folded_cells
from pdeinv.fem.pieces import Pieces, unanchored_part
from pdeinv.parallel.backend import MPI, basix, dolfinx
from tests.mpi import on_ranks


def blocks(dim=2, count=2, cell_type=None):
    """Unit blocks from x = 0, 2, 4, ..., as a user's own DOLFINx mesh with named parts."""
    make = {1: pdeinv.interval, 2: pdeinv.rectangle, 3: pdeinv.box}[dim]
    kind = {"cell_type": cell_type} if cell_type else {}
    one = make(6 if dim == 1 else (4,) * dim, comm=MPI.COMM_SELF, **kind).gather()
    points = np.concatenate([one.points + 2 * k * np.eye(dim)[0] for k in range(count)])
    cells = np.concatenate([one.cells + k * len(one.points) for k in range(count)])
    data = MeshData(points, cells, one.cell_type) if MPI.COMM_WORLD.rank == 0 else None
    sides = {f"x{k}": lambda x, k=k: np.isclose(x[0], k) for k in range(2 * count)}
    sides["floor"] = lambda x: np.isclose(x[1], 0)
    regions = {"west": lambda x: x[0] < 1.5, "east": lambda x: x[0] > 1.5}
    return pdeinv.Mesh(distribute(data, MPI.COMM_WORLD).dolfinx, sides, regions)


def refusal(model, *arguments, **settings):
    with pytest.raises(pdeinv.InputError) as raised:
        model(*arguments, **settings)
    return str(raised.value)


@pytest.mark.parametrize(
    ("dim", "cell_type"), [(1, None), (2, None), (2, "quadrilateral"), (3, None), (3, "hexahedron")]
)
def test_each_aquifer_needs_a_fixed_head(dim, cell_type):
    mesh, points = blocks(dim, 2, cell_type), np.full((2, dim), 0.5)
    points[1, 0] = 2.25
    message = refusal(models.Darcy, mesh, points, dirichlet={"x0": 1.0})
    low, high = "(2" + ", 0" * (dim - 1), "(3" + ", 1" * (dim - 1)
    assert f"between {low}) and {high}) (region 'east') (boundary 'x2', 'x3'" in message
    flow = models.Darcy(mesh, points, dirichlet={"x0": 1.0, "x1": 0.0, "x2": 4.0, "x3": 8.0})
    np.testing.assert_allclose(flow.evaluate(np.ones(mesh.cell_count)), [0.5, 5.0])


def test_every_piece_must_be_in_the_electrodes_circuit():
    mesh = blocks()
    assert "'x3', 'floor') touches no electrode" in refusal(
        models.EIT, mesh, electrodes=["x0", "x1"]
    )
    assert "'x3', 'floor') is cut off from 'x0'" in refusal(
        models.EIT, mesh, electrodes=["x0", "x1", "x3"]
    )


def test_an_electrode_on_two_pieces_connects_them():
    sides = {"in": lambda x: x[0] < 0.01, "out": lambda x: x[0] > 2.99}
    mesh = pdeinv.Mesh(blocks().dolfinx, {**sides, "wire": lambda x: abs(x[0] - 1.5) < 0.51})
    pattern = [[1.0], [-1.0], [0.0]]
    body = models.EIT(
        mesh, electrodes=mesh.boundary_names, injections=pattern, measurements=pattern
    )
    # Two unit squares and four contacts in series
    np.testing.assert_allclose(body.evaluate(np.ones(mesh.cell_count)), [2 + 4 * 0.01])


@pytest.mark.parametrize("mixed", [False, True])
def test_each_component_is_searched_by_itself(mixed):
    mesh = blocks()
    scalar = basix.ufl.element("Lagrange", "triangle", 1)
    pair = basix.ufl.mixed_element([scalar] * 2) if mixed else ("Lagrange", 1, (2,))
    space = dolfinx.fem.functionspace(mesh.dolfinx, pair)
    fixed = np.concatenate([
        dolfinx.fem.locate_dofs_topological(space.sub(k), 1, mesh.boundary(name))
        for k, name in [(0, "x0"), (0, "x3"), (1, "x3")]
    ])  # fmt: skip
    assert unanchored_part(mesh, space, fixed) is None
    assert unanchored_part(mesh, space.sub(0), fixed) is None
    assert "(region 'west')" in unanchored_part(mesh, space.sub(1), fixed)


def folds():
    """What the ranks say of a user's own quadrilaterals, of which one node has left its place."""
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 4, 4, dolfinx.mesh.CellType.quadrilateral
    )
    x = mesh.geometry.x
    x[np.isclose(x, [0.5, 0.5, 0]).all(axis=1), :2] = 0.7
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        pdeinv.Mesh(mesh)
        notice_folded_cells(mesh, {"all": np.arange(16), "none": np.arange(0)})
    return MPI.COMM_WORLD.allreduce([str(note.message) for note in notes])


def test_a_fold_in_a_users_own_mesh_is_named_and_prisms_pass():
    plain, named = folds()
    assert "1 curved or twisted cell(s) of the mesh are folded over, as at (0.7, 0.7)," in plain
    assert "(0.7, 0.7) (region 'all')," in named
    prisms = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1, dolfinx.mesh.CellType.prism)
    assert Pieces(pdeinv.Mesh(prisms)).count == 1


def findings():
    found = []
    for dim in (1, 2, 3):
        mesh = blocks(dim, 4)
        heads = {"x0": 1.0, "x3": 0.0}
        found += [Pieces(mesh).count, refusal(models.Darcy, mesh, [[0.5] * dim], dirichlet=heads)]
    found.append(refusal(models.EIT, blocks(), electrodes=["x0", "x1", "x3"]))
    found += folds()
    assert MPI.COMM_WORLD.allgather(found) == [found] * MPI.COMM_WORLD.size
    return found


def test_three_ranks_name_the_same_piece_as_one():
    assert on_ranks(3, findings) == (serial := findings())
    assert serial[:6:2] == [4, 4, 4]
    assert "between (4) and (5)" in serial[1]
