import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdeinv
from pdeinv.fem.integrals import cell_volumes


def arc(mesh, name):
    """The ends of a boundary's facets, as complex numbers."""
    from pdeinv.parallel.backend import dolfinx

    nodes = dolfinx.mesh.entities_to_geometry(mesh.dolfinx, 1, mesh.boundary(name))
    return mesh.coordinates[nodes] @ [1, 1j]


@pytest.mark.parametrize("clockwise", [False, True])
def test_electrodes_lie_where_they_are_asked_for(clockwise):
    widths = np.linspace(0.2, 0.9, 6)
    mesh = pdeinv.disc(2.0, electrodes=6, width=widths, first_angle=70, clockwise=clockwise)
    for k, width in enumerate(widths):
        centre = np.radians(70 + (-60 if clockwise else 60) * k)
        ends = arc(mesh, f"electrode_{k + 1}") / np.exp(1j * centre)
        assert np.allclose(abs(ends), 2.0)
        assert np.allclose([np.angle(ends).min(), np.angle(ends).max()], [-width / 4, width / 4])
    named = np.concatenate([mesh.boundary(name) for name in mesh.boundary_names])
    assert sorted(named) == sorted(mesh.boundary("all"))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(2, 48), st.floats(0.03, 0.97), st.floats(0.08, 0.5))
def test_any_layout_gives_well_shaped_cells_that_fill_the_disc(count, cover, size):
    mesh = pdeinv.disc(electrodes=count, width=cover * 2 * np.pi / count, cell_size=size)
    rim = arc(mesh, "all")
    assert np.allclose(abs(rim), 1)
    polygon = abs((rim[:, 0].conj() * rim[:, 1]).imag).sum() / 2
    assert cell_volumes(mesh).sum() == pytest.approx(polygon)
    data = mesh.gather()
    corners = data.points[data.cells] @ [1, 1j]
    sides = np.roll(corners, 1, axis=1) - corners
    angles = np.degrees(abs(np.angle(-sides / np.roll(sides, 1, axis=1))))
    assert angles.min() > 10 and angles.max() < 150


def test_cells_are_smallest_at_the_edges_of_electrodes():
    mesh = pdeinv.disc(electrodes=4, cell_size=0.1, edge_size=0.004)
    lengths = abs(np.diff(arc(mesh, "electrode_1")))
    assert 0.003 < lengths.min() < 0.007 and 0.06 < lengths.max() < 0.12
    assert mesh.coarser().cells.size < 0.6 * mesh.cells.size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"width": 5.625}, "not an angle"),
        ({"width": [0.1, 0.1]}, "1 or 16 values"),
        ({"width": -0.1}, "width must be positive"),
        ({"electrodes": 1}, "at least 2"),
        ({"cell_size": 1e-6}, "above the limit"),
        ({"cell_size": 3.0}, "half the radius"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(pdeinv.InputError, match=message):
        pdeinv.disc(**arguments)
