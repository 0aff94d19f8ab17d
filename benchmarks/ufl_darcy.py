"""What a user's UFL version of Darcy costs, against the built-in model.

A step draws noise, makes a pCN proposal, maps it through a Matérn level set, solves, and accepts
or rejects. The two models take turns on the same proposals; times are medians of CPU time.
"""

import argparse
import math
import time
from typing import Any

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.parallel.backend import ufl
from pdeinv.parallel.streams import RandomStream

SENSORS = np.mgrid[1:14, 1:14].reshape(2, -1).T / 14
STEP_SIZE = 0.05


def darcy(p: Any, v: Any, k: Any) -> Any:
    return (k * ufl.inner(ufl.grad(p), ufl.grad(v)) - 10 * v) * ufl.dx


def darcy_of_logarithm(p: Any, v: Any, log_k: Any) -> Any:
    return darcy(p, v, ufl.exp(log_k))


def posteriors(cells: int) -> dict[str, pdeinv.Posterior]:
    mesh = pdeinv.rectangle((cells, cells))
    latent, values = priors.Matern(mesh, tau=15.0), np.array([0.1, 1.0, 10.0])
    rock, log_rock = (priors.LevelSet(latent, [-0.6, 0.6], v) for v in (values, np.log(values)))
    built_in = models.Darcy(mesh, SENSORS, source=10.0)
    data = built_in.evaluate(np.ones(mesh.cells.local_size))
    variants = {
        "built-in": (rock, built_in),
        "UFL, k": (rock, models.Variational(mesh, darcy, SENSORS, dirichlet={"all": 0})),
        "UFL, exp(m)": (
            log_rock,
            models.Variational(mesh, darcy_of_logarithm, SENSORS, dirichlet={"all": 0}),
        ),
    }
    return {
        name: pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=0.05))
        for name, (prior, model) in variants.items()
    }


def compare(cells: int, steps: int) -> None:
    problems = posteriors(cells)
    layout = problems["built-in"].noise
    start = RandomStream(seed=1).white_noise(layout)
    chains = {name: (start, p.evaluate(start, {}).misfit) for name, p in problems.items()}
    streams = {name: RandomStream(seed=2) for name in problems}
    seconds: dict[str, list[float]] = {name: [] for name in problems}
    for _ in range(steps):
        for name, posterior in problems.items():
            began, (noise, misfit), stream = time.process_time(), chains[name], streams[name]
            proposal = math.sqrt(1 - STEP_SIZE**2) * noise + STEP_SIZE * stream.white_noise(layout)
            proposed = posterior.evaluate(proposal, {}).misfit
            if math.log(stream.shared().random()) < misfit - proposed:
                chains[name] = proposal, proposed
            seconds[name].append(time.process_time() - began)
    for name, times in seconds.items():
        ratio = np.median(times) / np.median(seconds["built-in"])
        gap = abs(chains[name][1] / chains["built-in"][1] - 1)
        if layout.comm.rank == 0:
            print(
                f"{cells:4d}²  {name:12s} {1e3 * np.median(times):7.2f} ms  {ratio:5.2f}×  "
                f"final Φ differs by {gap:.0e}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[64, 128])
    parser.add_argument("--steps", type=int, default=100)
    arguments = parser.parse_args()
    for cells in arguments.cells:
        compare(cells, arguments.steps)


if __name__ == "__main__":
    main()
