"""Sharp level sets with an unknown length scale, sampled with `auto` until they converge.

The parts are "demo" (demos/darcy.py), "series" (its data under a Karhunen–Loève prior) and
"facies" (facies.toml). All solves of all chains count, warm-up included. Under mpirun the chains
share the ranks, which changes the time alone.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from timing import ROOT, shared_problem, show

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.parallel.backend import MPI

sys.path.insert(0, str(ROOT))
from demos import darcy

# Means and their Monte Carlo errors, from long runs of a separate implementation.
NAMES = ("tau", "misfit", "lowest", "highest")
SERIES = (17.74, 0.08), (13.38, 0.04), (0.1329, 0.0003), (0.4149, 0.0007)
FACIES = (1.670, 0.007), (8.18, 0.03), (0.06891, 0.00005), (0.0549, 0.0001)
FACIES_PROBES = [[0.25, 0.25], [0.6, 0.6], [0.8, 0.2]]
SHARES = {"lowest": lambda k: np.mean(k < 0.5), "highest": lambda k: np.mean(k > 7)}


def demo(seed: int) -> pdeinv.Run:
    with tempfile.TemporaryDirectory() as folder:
        return darcy.main(["--seed", str(seed), "--out", MPI.COMM_WORLD.bcast(folder)])


def series(seed: int) -> pdeinv.Run:
    comm = pdeinv.split_ranks(4)
    mesh, data = pdeinv.rectangle((28, 28), comm=comm), darcy.experiment(28, comm)[1]
    prior = darcy.rock(priors.KarhunenLoeve(mesh, tau=darcy.TAU, nu=darcy.NU))
    flow = models.Darcy(mesh, darcy.SENSORS, source=darcy.SOURCE)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=darcy.NOISE_SD))
    shares = {**SHARES, "lowest": lambda k: np.mean(k < 3)}
    return pdeinv.sample(posterior, draws="auto", seed=seed, quantities=shares, progress=False)


def facies(seed: int, cells: int, draws: int | str) -> pdeinv.Run:
    """With the file's own start: its first chain has the `initial` τ."""
    problem = shared_problem("facies", {"mesh.cells": [cells, cells], "sampler.chains": 4})
    options = {"probes": FACIES_PROBES, "quantities": SHARES, "progress": False}
    return pdeinv.sample(problem.posterior, draws=draws, chains=4, seed=seed, warmup=300, **options)


def figures(run: pdeinv.Run, known: tuple | None) -> Iterator[tuple[str, float, str]]:
    found, solves = run.convergence, sum(run.solves.values())
    ess = [entry.ess for entry in run.diagnostics.values()]
    yield "warnings", len(run.warnings), " ".join(run.warnings)
    yield "thousands of solves", solves / 1000, f"{run.settings['warmup']} + {run.draws} steps"
    yield "worst R-hat", found.r_hat.value, f"{found.r_hat.value:.4f} of {found.r_hat.label}"
    yield "solves for the least ESS", solves / min(ess), f"{min(ess):.0f} of {found.ess.label}"
    yield "solves for the median ESS", solves / np.median(ess), ""
    for name, (mean, error) in zip(NAMES, known or (), strict=False):
        entry = run.diagnostics[name]
        gap = (entry.mean - mean) / np.hypot(entry.mcse, error)
        yield f"gap of {name}, in standard errors", gap, f"{entry.mean:.5g} ± {entry.mcse:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["demo", "series", "facies"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--cells", type=int, default=32, help="along each side, for facies")
    parser.add_argument("--draws", type=darcy.draws, default="auto", help="for facies")
    arguments = parser.parse_args()
    size = arguments.cells, arguments.draws
    sample, known = {
        "demo": (demo, None),
        "series": (series, SERIES),
        "facies": (lambda seed: facies(seed, *size), FACIES * (arguments.cells == 32)),
    }[arguments.part]
    for seed in arguments.seeds:
        began = time.perf_counter()
        run = sample(seed)
        if MPI.COMM_WORLD.rank == 0:
            verdict = "converged" if run.converged else "NOT CONVERGED"
            show(f"seed {seed}: seconds", time.perf_counter() - began, detail=verdict)
            for what, figure, detail in figures(run, known):
                show(f"  {what}", figure, detail=detail)


if __name__ == "__main__":
    main()
