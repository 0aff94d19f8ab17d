"""A tank of water with 16 electrodes, a plastic rod and a metal bar."""

from typing import Any

import numpy as np

import pdeinv
from pdeinv.core.arrays import Array
from pdeinv.parallel.backend import MPI

_PROBLEM = """\
# Objects in a tank of water, from voltages on its wall. Paths are relative to this file.
# Check it:  pdeinv check problem.toml
# Run it:    pdeinv run problem.toml --out run
# Images:    pdeinv export run --grid 256 --out images.npz

[mesh]
shape = "disc"        # for your own mesh: file = "tank.msh", with boundaries electrode_1, ...
radius = 0.14
electrodes = 16
width = 0.025         # of each electrode, along the rim
first_angle = 90.0    # electrode 1 is at the top
clockwise = true
cell_size = 0.011

[prior]
type = "matern"       # a smooth Gaussian field, which the transform cuts into three classes
nu = 3
tau = 50.0            # the inverse length scale; 7 / radius suits objects half a radius across
boundary = "dirichlet"   # objects keep clear of the wall; "robin" lets them touch it

[prior.transform]
type = "inclusions"          # a level set whose middle class is the background
levels = [-1.2, 1.2]
values = [0.01, 1.0, 30.0]   # with a reference, these are relative to the water's conductivity
smoothing = 0.08             # gives the steps a gradient

[model]
type = "eit"
injections = "adjacent"      # or "opposite", "skip-2", "trigonometric", or a table's file
measurements = "adjacent"    # leave both out if data.file is a .mat file that holds them
current = 0.001
impedance = 0.001            # of the contacts; with a reference, where their fit starts

[data]
file = "voltages.csv"        # the columns injection, measurement and value; rows may be missing
reference = "water.csv"      # the tank with water alone; leave it and drift out for absolute data
noise_sd = 3e-5
relative_sd = 0.03           # of each change from the reference, for the model's own error
drift = { background = 0.02, contact = 0.01 }   # what may have changed since the reference

[sampler]
type = "auto"                # picks the kernel, the start and the step size
draws = "auto"               # four chains run until they converge; mpirun shares them out
max_seconds = 1800           # a run that stops here can be resumed
seed = 1

[output]
truth = "truth.csv"          # the objects behind the synthetic data, for the report only
"""
_WATER, _NOISE_SD = 0.03, 2e-5


def files() -> dict[str, Any]:
    layout: dict[str, Any] = {"width": 0.025, "first_angle": 90.0, "clockwise": True}
    # Finer than the inversion's mesh
    mesh = pdeinv.disc(0.14, **layout, cell_size=0.004, comm=MPI.COMM_SELF)
    generator = np.random.default_rng(0)
    contacts = 0.02 * np.exp(0.3 * generator.standard_normal(16))
    tank = pdeinv.models.EIT(mesh, current=0.001, impedance=contacts)
    injection, measurement = np.indices((16, 16)).reshape(2, -1) + 1

    def measure(conductivity: Array) -> dict[str, Any]:
        voltages = tank.evaluate(conductivity) + _NOISE_SD * generator.standard_normal(tank.size)
        return {"injection": injection, "measurement": measurement, "value": voltages.round(7)}

    x, y = np.reshape(np.meshgrid(*[np.linspace(-0.14, 0.14, 71).round(3)] * 2), (2, -1))
    centres: Any = mesh.cells.points
    return {
        "problem.toml": _PROBLEM,
        "water.csv": measure(np.full(mesh.cell_count, _WATER)),
        "voltages.csv": measure(1.01 * _WATER * _objects(*centres.T)),
        "truth.csv": {"x": x, "y": y, "value": _objects(x, y)},
    }


def _objects(x: Array, y: Array) -> Array:
    rod = np.hypot(x + 0.055, y - 0.045) < 0.035
    bar = (np.abs(x - 0.04) < 0.04) & (np.abs(y + 0.055) < 0.022)
    return np.select([rod, bar], [0.01, 30.0], 1.0)
