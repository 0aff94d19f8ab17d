"""Does memory stay flat, and do communicators come back? Run it under mpirun -n 2.

"steps" samples with ∞-MALA while τ and the noise level move. "set-ups" builds a mesh, a prior and
a model again and again, and samples from each. Either fails if a rank's resident memory grows by
5% after the first tenth of the work. MPICH itself fails when its 2,048 communicators are used up.
"""

import argparse
import resource
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.parallel.backend import MPI

MOST_GROWTH = 0.05


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def build(cells: int) -> pdeinv.Posterior:
    mesh = pdeinv.rectangle((cells, cells))
    tau = pdeinv.Hyperparameter("tau", stats.lognorm(0.5, scale=6))
    noise = pdeinv.Hyperparameter("noise", stats.lognorm(0.3, scale=0.05))
    flow = models.Darcy(mesh, [[0.3, 0.3], [0.7, 0.4], [0.5, 0.8]], source=10.0)
    likelihood = likelihoods.Gaussian(flow, [0.6, 0.5, 0.4], sd=noise)
    return pdeinv.Posterior(priors.Exp(priors.Matern(mesh, tau=tau, nu=1)), likelihood)


def during_steps(count: int, cells: int, out: Path) -> list[float]:
    readings = []

    def read(coefficient: object) -> float:
        readings.append(resident_megabytes())
        return 0.0

    pdeinv.sample(
        build(cells),
        samplers.MALA(),
        warmup=count // 10,
        draws=count * 9 // 100,
        thin=10,
        seed=1,
        quantities={"reading": read},
        out=out,
        force=True,
        checkpoint_seconds=5,
    )
    return readings


def during_set_ups(count: int, cells: int) -> list[float]:
    readings = []
    for seed in range(count):
        pdeinv.sample(build(cells), samplers.PCN(), warmup=0, draws=1, seed=seed, progress=False)
        readings.append(resident_megabytes())
    return readings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="?", choices=["steps", "set-ups"], default="steps")
    parser.add_argument("--count", type=int, help="by default 20,000 steps or 2,500 set-ups")
    parser.add_argument("--cells", type=int, default=16, help="along each side")
    parser.add_argument("--out", type=Path, default=Path("results/long_run"))
    options = parser.parse_args()
    if options.work == "steps":
        readings = during_steps(options.count or 20_000, options.cells, options.out)
    else:
        readings = during_set_ups(options.count or 2_500, options.cells)

    tenths = MPI.COMM_WORLD.allgather([part.max() for part in np.array_split(readings, 10)])
    growth = max(max(own) / own[0] - 1 for own in tenths)
    if MPI.COMM_WORLD.rank == 0:
        for rank, own in enumerate(tenths):
            print(f"Rank {rank}, MB in each tenth:", *(f"{size:.1f}" for size in own))
        print(f"Largest growth: {growth:.2%}")
    sys.exit(int(growth >= MOST_GROWTH))


if __name__ == "__main__":
    main()
