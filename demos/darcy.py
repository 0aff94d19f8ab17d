"""Three rock types from 36 pressures: the Darcy experiment of arXiv:1803.03344.

The permeability is a Matérn field cut sharply at two levels. Its inverse length scale τ is
unknown. Four chains start far apart, the first at four times the true τ, and run until they have
converged. demos/paper/darcy_level_set.py samples the same experiment with the paper's pCN.

    mpirun -n 2 python demos/darcy.py
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, plots, priors

SENSORS = np.array([(x, y) for y in np.arange(1, 7) / 7 for x in np.arange(1, 7) / 7])
SOURCE, NOISE_SD = 65.0, 0.05  # the data's average relative error is then 7.5%
NU, TRUE_TAU = 3, 15.0
TAU = pdeinv.Hyperparameter("tau", stats.truncnorm(-2, np.inf, loc=20, scale=10), initial=60.0)
USUAL_CELLS, PAPER_CELLS = 28, 256


def rock(latent: Any) -> priors.LevelSet:
    return priors.LevelSet(latent, levels=[-0.6, 0.6], values=[1, 5, 10])


def experiment(cells: int, comm: Any) -> tuple[pdeinv.Field, Any]:
    """The true permeability and its noisy pressures.

    They come from a finer mesh and a cosine series, so the inversion's own errors do not cancel.
    """
    mesh = pdeinv.rectangle([max(2 * cells, 128)] * 2, comm=comm)
    truth = pdeinv.draw_prior(rock(priors.KarhunenLoeve(mesh, tau=TRUE_TAU, nu=NU, modes=128)))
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


def draws(text: str) -> int | str:
    return text if text == "auto" else int(text)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cells", type=int, help=f"along each side (default {USUAL_CELLS})")
    parser.add_argument("--draws", type=draws, default="auto", help="for each chain (default auto)")
    parser.add_argument("--warmup", type=int, help="steps (default 300)")
    parser.add_argument("--chains", type=int, default=4, help="they share the ranks (default 4)")
    parser.add_argument("--max-seconds", type=float, help="stop after this long")
    parser.add_argument("--seed", type=int, default=1, help="of the chains; the data are fixed")
    parser.add_argument("--out", type=Path, default="results/darcy", help="a run there is replaced")
    parser.add_argument("--paper-size", action="store_true", help=f"{PAPER_CELLS} cells a side")
    parser.set_defaults(cells=PAPER_CELLS if parser.parse_args(argv).paper_size else USUAL_CELLS)
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> pdeinv.Run:
    options = parse(argv)
    comm = pdeinv.split_ranks(options.chains)
    mesh = pdeinv.rectangle((options.cells, options.cells), comm=comm)
    truth, data = experiment(options.cells, comm)

    prior = rock(priors.Matern(mesh, tau=TAU, nu=NU))
    flow = models.Darcy(mesh, SENSORS, source=SOURCE)
    run = pdeinv.sample(
        pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=NOISE_SD)),
        draws=options.draws,
        warmup=options.warmup,
        chains=options.chains,
        max_seconds=options.max_seconds,
        seed=options.seed,
        truth={"coefficient": truth, "tau": TRUE_TAU},  # for the pictures only
        out=options.out,
        force=True,
    )
    figure = picture(run, truth, flow) if run.draws else None
    if pdeinv.split_ranks(1).rank == 0:  # the first of all the ranks
        if figure is not None:
            figure.savefig(options.out / "darcy.png", dpi=150)
            print(f"The picture is {options.out / 'darcy.png'}.")
        print(f"The report is {run.report()}.")
    return run


if __name__ == "__main__":
    main()
