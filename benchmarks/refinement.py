"""Whether refining the mesh slows the chains: acceptance rates, and effective samples a solve."""

import argparse

import numpy as np
from subsurface import contrasts
from timing import shared_problem, show

import pdeinv
from pdeinv import likelihoods, models, priors, samplers

KERNELS = {
    "pCN": samplers.PCN(step_size=0.25),
    "∞-MALA": samplers.MALA(step_size=0.3),
    "∞-HMC": samplers.HMC(step_size=0.25, leapfrog_steps=3),
}


def _posterior(cells: int) -> pdeinv.Posterior:
    """A log-normal field from 25 pressures, which come from a finer mesh than any used here."""
    wells = (np.indices((5, 5)).reshape(2, -1).T + 1) / 6
    fine = pdeinv.rectangle((300, 300))
    x, y = fine.cells.points.T
    data = models.Darcy(fine, wells, source=10.0).evaluate(np.exp(np.sin(5 * x) * np.cos(4 * y)))
    data += 0.1 * np.random.default_rng(0).standard_normal(len(data))
    mesh = pdeinv.rectangle((cells, cells))
    prior = priors.Exp(priors.Matern(mesh, tau=10.0, nu=1))
    return pdeinv.Posterior(
        prior, likelihoods.Gaussian(models.Darcy(mesh, wells, source=10.0), data, sd=0.1)
    )


def acceptance(draws: int) -> None:
    posteriors = [_posterior(cells) for cells in (32, 64, 128, 256)]
    for name, kernel in KERNELS.items():
        steps = draws // 2 if isinstance(kernel, samplers.HMC) else draws
        options = {
            "draws": steps,
            "warmup": 100,
            "start": "fitted_draw",
            "seed": 1,
            "progress": False,
        }
        rates = [pdeinv.sample(each, kernel, **options).acceptance["field"] for each in posteriors]
        show(
            f"{name}: range of acceptance, 32² to 256²",
            np.ptp(rates),
            "≤ 0.05",
            f"{np.round(rates, 3)}",
        )


def efficiency(draws: int) -> None:
    """The median contrast's ESS: the least of nine is too noisy at this length."""
    rates = []
    for cells in (32, 64, 128):
        settings = {"mesh.cells": [cells, cells], "sampler.type": "auto", "sampler.warmup": 300}
        run = shared_problem("subsurface", {**settings, "sampler.draws": draws}).sample(
            progress=False
        )
        ess, solves = contrasts(run.traces["probe"])[3], sum(run.solves.values())
        rates.append(1000 * np.median(ess) / solves)
        detail = f"least {1000 * ess.min() / solves:.1f}; {solves:,} solves"
        show(f"ESS in 1,000 solves, {cells}²", rates[-1], detail=detail)
    show("largest / least", max(rates) / min(rates), "≤ 1.5")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["acceptance", "efficiency"])
    parser.add_argument("--draws", type=int)
    arguments = parser.parse_args()
    if arguments.part == "acceptance":
        acceptance(arguments.draws or 3000)
    else:
        efficiency(arguments.draws or 700)


if __name__ == "__main__":
    main()
