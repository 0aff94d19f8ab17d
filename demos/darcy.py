"""Three rock types from 36 pressures: the Darcy experiment of arXiv:1803.03344.

The permeability is a Matérn field cut at two levels. Its inverse length scale τ is unknown, and
starts at four times the truth. The sampler is non-centred pCN within Gibbs.

    mpirun -n 2 python demos/darcy.py
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, plots, priors, samplers
from pdeinv.parallel.backend import MPI

SENSORS = np.array([(x, y) for y in np.arange(1, 7) / 7 for x in np.arange(1, 7) / 7])
SOURCE, NOISE_SD = 65.0, 0.05  # the data's average relative error is then 7.5%
TRUE_TAU, FIRST_TAU = 15.0, 60.0
QUICK = {"cells": 28, "draws": 40_000, "warmup": 2_000}
PAPER = {"cells": 256, "draws": 150_000, "warmup": 50_000}


class PositiveNormal:
    """N(mean, sd²) cut at zero. With `scipy.stats.truncnorm`, a step takes half as long again."""

    def __init__(self, mean: float, sd: float) -> None:
        self.normal = NormalDist(mean, sd)
        self.mass = 1 - self.normal.cdf(0)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def sf(self, value: float) -> float:
        return (1 - self.normal.cdf(value)) / self.mass

    def cdf(self, value: float) -> float:
        return 1 - self.sf(value)

    def isf(self, probability: float) -> float:
        return 2 * self.normal.mean - self.normal.inv_cdf(probability * self.mass)

    def ppf(self, probability: float) -> float:
        return self.isf(1 - probability)


def rock(mesh: pdeinv.Mesh, tau: Any, modes: int | None = None) -> priors.LevelSet:
    latent = priors.KarhunenLoeve(mesh, tau=tau, nu=3, modes=modes)
    return priors.LevelSet(latent, levels=[-0.6, 0.6], values=[1, 5, 10])


def experiment(cells: int, comm: Any) -> tuple[pdeinv.Field, Any]:
    """The true permeability and its noisy pressures, on a finer mesh than the inversion's."""
    mesh = pdeinv.rectangle([max(2 * cells, 128)] * 2, comm=comm)
    truth = pdeinv.draw_prior(rock(mesh, TRUE_TAU, modes=128))
    pressures = models.Darcy(mesh, SENSORS, source=SOURCE).evaluate(truth.values)
    return truth, pressures + np.random.default_rng(0).normal(0, NOISE_SD, len(pressures))


def picture(run: pdeinv.Run, truth: pdeinv.Field, flow: models.Darcy) -> Any:
    """Every rank calls this, since the truth is spread over them."""
    from matplotlib.figure import Figure

    figure = Figure((11, 5.6), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=[3, 2]).flat
    left, middle, right = top.subplots(1, 3)
    plots.field(truth, model=flow, ax=left).set_title("True permeability, and the sensors")
    plots.field(run, "mean", ax=middle)
    plots.field(run, "sd", ax=right)
    left, right = bottom.subplots(1, 2, width_ratios=[2, 1])
    plots.trace(run, "tau", ax=left)
    plots.marginal(run, "tau", ax=right)
    return figure


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cells", type=int, help=f"along each side (default {QUICK['cells']})")
    parser.add_argument("--draws", type=int, help=f"for each chain (default {QUICK['draws']})")
    parser.add_argument("--warmup", type=int, help=f"steps (default {QUICK['warmup']})")
    parser.add_argument("--chains", type=int, default=2, help="they share the ranks (default 2)")
    parser.add_argument("--seed", type=int, default=1, help="of the chains; the data are fixed")
    parser.add_argument("--out", type=Path, default="results/darcy", help="a run there is replaced")
    parser.add_argument("--paper-size", action="store_true", help=f"default to {PAPER}")
    parser.set_defaults(**(PAPER if parser.parse_args(argv).paper_size else QUICK))
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> pdeinv.Run:
    options = parse(argv)
    comm = pdeinv.split_ranks(options.chains)
    mesh = pdeinv.rectangle((options.cells, options.cells), comm=comm)
    truth, data = experiment(options.cells, comm)

    tau = pdeinv.Hyperparameter("tau", PositiveNormal(20, 10), initial=FIRST_TAU)
    flow = models.Darcy(mesh, SENSORS, source=SOURCE)
    run = pdeinv.sample(
        pdeinv.Posterior(rock(mesh, tau), likelihoods.Gaussian(flow, data, sd=NOISE_SD)),
        samplers.PCN(),
        draws=options.draws,
        warmup=options.warmup,
        chains=options.chains,
        seed=options.seed,
        truth={"coefficient": truth, "tau": TRUE_TAU},  # for the pictures only
        out=options.out,
        force=True,
    )
    figure = picture(run, truth, flow)
    if MPI.COMM_WORLD.rank == 0:
        figure.savefig(options.out / "darcy.png", dpi=150)
        if run.warnings and options.draws < PAPER["draws"]:
            print(f"This is a short run. For one as long as the paper's: --draws {PAPER['draws']}")
        print(f"The picture is {options.out / 'darcy.png'}. For all the results as a web page:")
        print(f"  pdeinv report {options.out}")
    return run


if __name__ == "__main__":
    main()
