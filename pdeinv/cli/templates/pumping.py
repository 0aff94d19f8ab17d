"""Three pumping tests among six wells, in a confined aquifer."""

from typing import Any

import numpy as np

import pdeinv
from pdeinv.parallel.backend import MPI

_PROBLEM = """\
# A map of transmissivity from pumping tests. Paths are relative to this file.
# Check it:  pdeinv check problem.toml
# Run it:    pdeinv run problem.toml --out run

[mesh]
shape = "around_sensors"  # fine at the wells, and reaching beyond the cone of depression

[prior]                   # what is known of the transmissivity T before the tests
type = "matern"           # a Gaussian field, here ln T
# A number fixes a parameter, and a distribution has it inferred.
mean = { distribution = "normal", mean = 5.0, sigma = 1.5 }   # T is about exp(5) = 150 m²/d
sigma = 0.5               # how much ln T varies from place to place
length = 60.0             # places further apart than this are nearly unrelated
transform = "exp"
# For one uniform T, keep only transform, and give type = "zones", grid = [1, 1], mean and sigma.

[model]
type = "pumping_tests"
wells = "wells.csv"       # name, x, y and, for a pumped well that is read, radius
tests = "tests.csv"       # test, well, rate and duration; a positive rate abstracts
length_unit = "m"         # of the results, and of columns whose headers state no unit;
time_unit = "d"           # a header such as "time (min)" or "rate (L/s)" is converted
storativity = { distribution = "lognormal", median = 1e-3, sigma = 1.5 }
# resistance = { distribution = "lognormal", median = 300.0, sigma = 2.0 }   # of a leaky layer
# skin = { distribution = "normal", mean = 0.0, sigma = 3.0 }   # if pumped wells are read

[data]
file = "drawdowns.csv"    # test, well, time and drawdown; times past the duration are recovery
noise_sd = 0.02           # the error of one reading; or a column sd in the table
# curve_sd = 0.01         # an error that is smooth along a curve; give it for loggers' records

[sampler]
draws = "auto"            # four chains run until they converge; mpirun shares them out
max_seconds = 1800        # a run that stops here can be resumed
seed = 1

[output]
probes = [[25.0, 20.0]]   # where every draw is kept
truth = "truth.csv"       # the field behind the simulated data, for the report only
"""
_WELLS = {
    "PW1": (0.0, 0.0, 0.1),
    "PW2": (55.0, 10.0, 0.1),
    "PW3": (20.0, 50.0, 0.1),
    "P1": (25.0, 15.0, 0.025),
    "P2": (-10.0, 30.0, 0.025),
    "P3": (50.0, 40.0, 0.025),
}
_RATES = {"PW1": 300.0, "PW2": 250.0, "PW3": 350.0}
_DURATION, _TIMES = 0.5, (0.005, 0.015, 0.05, 0.15, 0.5, 0.55)


def files() -> dict[str, Any]:
    mesh = pdeinv.around_sensors(
        _WELLS, cell_size=3.0, comm=MPI.COMM_SELF
    )  # finer than the default
    prior = pdeinv.priors.Exp(pdeinv.priors.Matern(mesh, length=60.0, sigma=0.5, mean=5.5))
    generator = np.random.default_rng(0)
    truth = prior.evaluate(generator.standard_normal(prior.noise.size), {})
    tests = {well: {well: [(0.0, rate), (_DURATION, 0.0)]} for well, rate in _RATES.items()}
    rows = [(test, well, t) for test in tests for well in _WELLS if well != test for t in _TIMES]
    model = pdeinv.models.PumpingTests(mesh, _WELLS, tests, rows, storativity=5e-4)
    drawdowns = model.evaluate(truth.values) + 0.02 * generator.standard_normal(len(rows))
    grid = np.mgrid[-40:91:2.5, -40:91:2.5].reshape(2, -1).T
    return {
        "problem.toml": _PROBLEM,
        "wells.csv": _table("name x y radius", [(name, *at) for name, at in _WELLS.items()]),
        "tests.csv": _table(
            "test well rate duration", [(w, w, rate, _DURATION) for w, rate in _RATES.items()]
        ),
        "drawdowns.csv": _table("test well time", rows) | {"drawdown": drawdowns.round(3)},
        "truth.csv": {"x": grid[:, 0], "y": grid[:, 1], "value": truth.at(grid).round(1)},
    }


def _table(header: str, rows: list[Any]) -> dict[str, Any]:
    return dict(zip(header.split(), zip(*rows, strict=True), strict=True))
