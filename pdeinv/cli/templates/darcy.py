"""An aquifer between two rivers, with a pumped well and 49 measured heads."""

from typing import Any

import numpy as np

import pdeinv
from pdeinv.parallel.backend import MPI

_PROBLEM = """\
# A permeability field from measured heads. Paths are relative to this file.
# Check it:  pdeinv check problem.toml
# Run it:    pdeinv run problem.toml --out run

[mesh]
shape = "rectangle"       # the unit square, with the sides left, right, bottom and top
cells = [32, 32]          # for your own mesh, put file = "aquifer.msh" in place of both lines

[prior]
type = "matern"           # a Gaussian field, here the logarithm of the permeability
mean = 0.0
sigma = 1.0               # its standard deviation
nu = 1                    # its smoothness
# The inverse length scale: points further apart than sqrt(8 nu)/tau are nearly unrelated.
# A number fixes a parameter, and a distribution has it inferred.
tau = { distribution = "lognormal", median = 8.0, sigma = 0.4 }
boundary = "robin"        # keeps the variance even up to the boundary
# For rock types instead: { type = "level_set", levels = [0.0], values = [1.0, 10.0] }
transform = "exp"

[model]
type = "darcy"
dirichlet = { left = 1.0, right = 0.0 }   # heads; the other sides have no flow
source = 1.0                              # recharge
wells = [[0.56, 0.44, -1.0]]              # x, y and rate; negative for pumping

[data]
file = "observations.csv" # the columns x, y and value
noise_sd = 0.02           # or a column sd in the table

[sampler]
type = "auto"             # picks the kernel, the start and the step size
draws = "auto"            # four chains run until they converge; mpirun shares them out
max_seconds = 1800        # a run that stops here can be resumed
seed = 1

[output]
probes = [[0.25, 0.25], [0.5, 0.5], [0.75, 0.75]]   # where every draw is kept
truth = "truth.csv"       # the field behind the synthetic data, for the report only
"""


def files() -> dict[str, Any]:
    mesh = pdeinv.rectangle((96, 96), comm=MPI.COMM_SELF)  # finer than the inversion's
    prior = pdeinv.priors.Exp(pdeinv.priors.Matern(mesh, tau=7.0, nu=1, boundary="robin"))
    generator = np.random.default_rng(0)
    truth = prior.evaluate(generator.standard_normal(prior.noise.size), {})
    wells, grid = _grid(np.arange(1, 8) / 8), _grid((np.arange(64) + 0.5) / 64)
    flow = pdeinv.models.Darcy(
        mesh, wells, source=1.0, dirichlet={"left": 1.0, "right": 0.0}, wells=[[0.56, 0.44, -1.0]]
    )
    heads = flow.evaluate(truth.values) + 0.02 * generator.standard_normal(len(wells))
    return {
        "problem.toml": _PROBLEM,
        "observations.csv": {"x": wells[:, 0], "y": wells[:, 1], "value": heads.round(4)},
        "truth.csv": {"x": grid[:, 0], "y": grid[:, 1], "value": truth.at(grid).round(4)},
    }


def _grid(positions: Any) -> Any:
    return np.array([(x, y) for y in positions for x in positions])
