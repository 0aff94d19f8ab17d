import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import pdeinv
from pdeinv import priors


def test_a_grid_is_numbered_with_x_fastest():
    mesh = pdeinv.rectangle((6, 4), upper=(3, 2))
    prior = priors.Zones(mesh, grid=(3, 2), mean=1, sigma=[1, 1, 1, 2, 2, 2])
    x, y = mesh.cells.points.astype(int).T
    assert_allclose(prior.evaluate(np.arange(6.0)).values, 1 + (1 + y) * (x + 3 * y))


def test_regions_take_their_values_by_name():
    halves = {"west": lambda x: x[0] < 0.501, "east": lambda x: x[0] > 0.499}
    mesh = pdeinv.Mesh(pdeinv.rectangle((4, 4)).dolfinx, regions=halves)
    prior = priors.Zones(mesh, mean={"east": 10, "west": 20}, sigma=2)
    expected = np.where(mesh.cells.points[:, 0] < 0.5, 22, 8)
    assert_array_equal(prior.evaluate(np.array([1.0, -1.0])).values, expected)
