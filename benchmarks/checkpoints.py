"""The time and size of a checkpoint, against the default time between two. Also under mpirun.

It times every checkpoint of a short run that writes one after each step, disk flushes included.
It fails if one costs 2% of the default interval.
"""

import argparse
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.parallel.backend import MPI
from pdeinv.runs.chain import Chain
from pdeinv.runs.settings import CHECKPOINT_SECONDS
from pdeinv.runs.store import Store

MOST_SHARE = 0.02
CASES = ((64, "none"), (256, "none"), (512, "none"), (128, "laplace"))


def measure(cells: int, preconditioner: str, out: Path) -> tuple[float, int]:
    """The seconds of the slowest checkpoint, and the bytes of the last."""
    mesh = pdeinv.rectangle((cells, cells))
    latent = priors.Matern(mesh, tau=15, nu=1)
    rocks = priors.LevelSet(latent, [-0.6, 0.6], [0.1, 1, 10])
    prior = rocks if preconditioner == "none" else priors.Exp(latent)
    sensors = [(x, y) for x in np.arange(1, 11) / 11 for y in np.arange(1, 11) / 11]
    flow = models.Darcy(mesh, sensors, source=10.0)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, np.full(100, 0.4), sd=0.005))
    seconds, save = [], Store.save

    def timed(store: Store, chain: Chain) -> None:
        began = time.perf_counter()
        save(store, chain)
        seconds.append(time.perf_counter() - began)

    with mock.patch.object(Store, "save", timed):
        pdeinv.sample(
            posterior,
            samplers.PCN(preconditioner=preconditioner),
            warmup=0,
            draws=7,  # as many whole draws of each field as a checkpoint ever holds
            seed=1,
            start="zero",
            out=out,
            force=True,
            checkpoint_seconds=0,
            progress=False,
        )
    return max(seconds), (out / "chains/0/checkpoint.npz").stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-cells", type=int, default=512, help="along each side")
    parser.add_argument("--out", type=Path, default=Path("results/checkpoints"))
    options = parser.parse_args()
    shares = []
    for cells, preconditioner in (case for case in CASES if case[0] <= options.most_cells):
        seconds, size = measure(cells, preconditioner, options.out)
        shares.append(seconds / CHECKPOINT_SECONDS)
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"{cells}² squares, preconditioner {preconditioner}: {size / 1e6:.1f} MB in "
                f"{seconds:.3f} s, {shares[-1]:.3%} of the interval",
                flush=True,
            )
    sys.exit(int(max(shares) >= MOST_SHARE))


if __name__ == "__main__":
    main()
