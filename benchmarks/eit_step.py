"""An EIT step at the paper's size, against one baseline solve for each of its 15 patterns.

The baseline is DOLFINx's `LinearProblem.solve()` with MUMPS LU, for a P1 Poisson problem with a
cellwise coefficient on the same mesh. A step is a whole pCN move of one Gibbs block of the deep
prior in demos/eit.py. Times are medians of CPU time, taken in turns.
"""

import argparse
import math
import runpy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import pdeinv
from pdeinv.parallel.backend import MPI, dolfinx, ufl
from pdeinv.parallel.streams import RandomStream

DEMO = Path(__file__).resolve().parent.parent / "demos" / "eit.py"
PATTERNS, STEP_SIZE = 15, 0.02


def baseline(mesh: pdeinv.Mesh) -> Callable[[], Any]:
    from dolfinx.fem.petsc import LinearProblem

    space, coefficient = mesh.lagrange(1), dolfinx.fem.Function(mesh.lagrange(0))
    coefficient.x.array[:] = np.where(mesh.cells.points[:, 0] > 0, 1.0, 10.0)
    rim = dolfinx.fem.locate_dofs_topological(space, 1, mesh.boundary("all"))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return LinearProblem(
        coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[dolfinx.fem.dirichletbc(0.0, rim, space)],
        petsc_options_prefix="baseline_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve


def pcn_move(posterior: pdeinv.Posterior, block: str) -> Callable[[], None]:
    layout, stream = posterior.noise, RandomStream(seed=1)
    noise = stream.white_noise(layout)
    misfit = posterior.evaluate(noise, {}).misfit

    def move() -> None:
        nonlocal noise, misfit
        proposal, index = noise.copy(), layout.index(block)
        proposal[index] *= math.sqrt(1 - STEP_SIZE**2)
        proposal[index] += STEP_SIZE * stream.white_noise(layout, block)
        proposed = posterior.evaluate(proposal, {}).misfit
        if math.log(stream.shared().random()) < misfit - proposed:
            noise, misfit = proposal, proposed

    return move


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    repeats = parser.parse_args().repeats
    demo = runpy.run_path(str(DEMO))
    prior, model = demo["build"](*demo["PAPER_SIZE"][:2], MPI.COMM_SELF)
    ones = np.ones(model.mesh.cell_count)
    likelihood = pdeinv.likelihoods.Gaussian(model, model.evaluate(ones), sd=demo["NOISE_SD"])
    posterior = pdeinv.Posterior(prior, likelihood)
    tasks = {
        "baseline": baseline(model.mesh),
        "the model alone": lambda: model.evaluate(ones),
        "a move of the conductivity": pcn_move(posterior, "field"),
        "a move of the length scale": pcn_move(posterior, "tau"),
    }
    seconds: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(repeats):
        for name, task in tasks.items():
            task()  # so that the timed one finds its own state in the caches, as in a chain
            began = time.process_time()
            task()
            seconds[name].append(time.process_time() - began)
    rival = PATTERNS * np.median(seconds.pop("baseline"))
    print(f"{model.mesh}: {PATTERNS} baseline solves take {1e3 * rival:.0f} ms.")
    for name, times in seconds.items():
        print(
            f"{name:28s} {1e3 * np.median(times):6.1f} ms  {rival / np.median(times):5.1f}× faster"
        )


if __name__ == "__main__":
    main()
