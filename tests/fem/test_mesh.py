from pathlib import Path

import numpy as np
import pytest

import pdeinv
from pdeinv import models, priors
from pdeinv.fem.integrals import cell_volumes, load_vector
from pdeinv.fem.transfer import transfer
from pdeinv.parallel.backend import MPI, dolfinx
from pdeinv.parallel.ranks import total
from tests.mpi import on_ranks

MESHES = Path(__file__).parents[2] / "meshes"


def measures():
    found = []
    for mesh in (
        pdeinv.interval(9, 1, 4),
        pdeinv.rectangle((5, 3), upper=(2, 3)),
        pdeinv.box((3, 3, 2), upper=(1, 2, 3), cell_type="hexahedron"),
    ):
        parts = [load_vector(mesh, 1, 1.0, name).sum() for name in (None, "all", "right")]
        found.append([total(mesh.comm, part) for part in parts])
    return found, picked()


def picked():
    """The sizes of boundaries that are given by coordinates, on meshes and their coarser ones."""
    square, box = pdeinv.rectangle((8, 4), upper=(2, 1)), pdeinv.box((4, 4, 4))
    line = pdeinv.interval(8)
    square.add_boundary("a", y=0, x=(0.5, 1.5))
    square.add_boundary("b", polyline=[[1, 0], [2, 0], [2, 1]])
    square.add_boundary("c", polyline=[[0, 0.5], [1, 0.5], [1, 1]], interior=True)
    square.add_boundary("d", lambda x: x[0] + x[1] < 0.6)
    box.add_boundary("e", polyline=[[0, 1], [0, 0], [0.5, 0]], z=(0.5, np.inf))
    line.add_boundary("f", x=1)
    found = []
    for mesh, names in [(square, "abcd"), (square.coarser(), "abcd"), (box, "e"), (line, "f")]:
        for name in names:
            facets = mesh.boundary(name)
            facets = facets[facets < mesh.dolfinx.topology.index_map(mesh.dim - 1).size_local]
            x = mesh.coordinates[
                dolfinx.mesh.entities_to_geometry(mesh.dolfinx, mesh.dim - 1, facets)
            ]
            edges = x[:, 1:] - x[:, :1]
            own = np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / max(mesh.dim - 1, 1)
            found.append(total(mesh.comm, own))
    with pytest.raises(pdeinv.InputError, match="picks nothing"):
        square.add_boundary("g", x=1)
    return found


@pytest.mark.parametrize("ranks", [1, 3])
def test_volumes_and_boundaries_have_their_measures(ranks):
    found, by_coordinates = measures() if ranks == 1 else on_ranks(ranks, measures)
    np.testing.assert_allclose(by_coordinates, [*[1, 2, 1.5, 1] * 2, 0.75, 1])
    np.testing.assert_allclose(found, [[3, 2, 1], [6, 10, 3], [6, 22, 6]])


@pytest.mark.parametrize(
    ("name", "place", "message"),
    [
        ("left", {"x": 0}, "not taken"),
        ("a", {}, "Say where"),
        ("a", {"z": 0}, "has no z"),
        ("a", {"x": (0, 1, 2)}, "a number or a pair"),
        ("a", {"polyline": [[0, 0]]}, "two or more points"),
        ("a", {"where": lambda x: x[0]}, "True or False"),
        ("a", {"x": 0.5}, r"from \(0, 0\) to \(1, 1\).*set interior"),
    ],
)
def test_a_bad_place_is_refused(name, place, message):
    with pytest.raises(pdeinv.InputError, match=message):
        pdeinv.rectangle((4, 4)).add_boundary(name, **place)


def test_a_polyline_that_leaves_the_facets_is_announced_and_a_tolerance_mends_it():
    mesh, line = pdeinv.rectangle((10, 10)), [[0, 0], [0.4, 0], [1, 0.04]]
    with pytest.warns(pdeinv.PdeinvWarning, match="only a part of its polyline"):
        mesh.add_boundary("part", polyline=line)
    mesh.add_boundary("whole", polyline=line, tolerance=0.05)
    np.testing.assert_array_equal(mesh.boundary("whole"), mesh.boundary("bottom"))
    with pytest.raises(pdeinv.InputError, match=r"boundary_files.*\[mesh.boundaries\]"):
        mesh.boundary("river")


def test_a_function_that_marks_nothing_is_announced():
    square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    with pytest.warns(pdeinv.PdeinvWarning, match="'far' is empty"):
        pdeinv.Mesh(square, {"far": lambda x: x[0] > 2})


def test_natural_order_has_x_fastest():
    mesh = pdeinv.rectangle((2, 1))
    expected = [[x, y] for y in (0, 1) for x in (0, 0.5, 1)]
    np.testing.assert_allclose(mesh.nodes.whole(mesh.nodes.points), expected)


@pytest.mark.parametrize("name", ["aquifer.msh", "body.msh"])
def test_refinement_keeps_regions_and_boundaries(name):
    def sizes(mesh):
        volumes = cell_volumes(mesh)
        regions = [volumes[mesh.region(region)].sum() for region in mesh.region_names]
        return [*regions, *(load_vector(mesh, 1, 1.0, side).sum() for side in mesh.boundary_names)]

    coarse, fine = (pdeinv.read_mesh(MESHES / name, refine=times) for times in (0, 1))
    assert fine.cell_count == 2**fine.dim * coarse.cell_count
    np.testing.assert_allclose(sizes(fine), sizes(coarse), rtol=1e-8)


def test_a_plain_dolfinx_mesh_serves():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
    flow = models.Darcy(mesh, [[0.5, 0.5]], source=1.0, degree=2)
    prior = priors.Exp(priors.Matern(mesh, tau=3))
    assert prior.space is flow.space
    values = prior.evaluate(np.zeros(prior.noise.size)).values
    assert flow.evaluate(values) == pytest.approx(0.0736714, rel=1e-4)


def test_a_linear_field_is_carried_exactly_to_another_mesh():
    source, target = pdeinv.rectangle((5, 7)).nodes, pdeinv.rectangle((4, 3), upper=(1, 0.5)).cells
    carry = transfer(source, target)
    values, weights = source.points @ [2, -3], np.arange(target.size, dtype=float)
    np.testing.assert_allclose(carry.apply(values), target.points @ [2, -3], atol=1e-12)
    assert carry.adjoint(weights) @ values == pytest.approx(weights @ carry.apply(values))


def test_a_point_on_a_curved_boundary_is_found_and_one_beyond_it_is_not():
    mesh = pdeinv.read_mesh(MESHES / "electrode_disc.msh")
    radius, angles = np.linalg.norm(mesh.nodes.points, axis=1).max(), np.linspace(0, 6, 50)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    field = pdeinv.Field(mesh.nodes, mesh.nodes.points[:, 0])
    np.testing.assert_allclose(field.at(circle), circle[:, 0], atol=0.005 * radius)
    with pytest.raises(pdeinv.InputError, match=r"Point 1 .* outside"):
        field.at(1.02 * circle)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": (4,)}, "cells must have 2"),
        ({"cells": (4, 0)}, "cells must be a whole number"),
        ({"cells": (4, 4), "upper": (1, -1)}, "must exceed"),
        ({"cells": (4, 4), "cell_type": "tetrahedron"}, "Unknown cell_type"),
        ({"cells": (10**6, 10**6)}, "PDEINV_MAX_MESH_CELLS"),
    ],
)
def test_bad_shapes_are_refused_by_name(settings, message):
    with pytest.raises(pdeinv.InputError, match=message):
        pdeinv.rectangle(**settings)
