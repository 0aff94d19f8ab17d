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
    return found


@pytest.mark.parametrize("ranks", [1, 3])
def test_volumes_and_boundaries_have_their_measures(ranks):
    found = measures() if ranks == 1 else on_ranks(ranks, measures)
    np.testing.assert_allclose(found, [[3, 2, 1], [6, 10, 3], [6, 22, 6]])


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
