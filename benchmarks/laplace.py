"""The Laplace approximation: what it costs on problem files, and whether it knows its own error.

With files, each is run as it stands with sampler.type = "laplace". Without any, a small aquifer
is also sampled by HMC, and the two are compared at nine points.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.problem.document import parse_override

CASES = (0.5, 0.1), (0.5, 0.03), (0.5, 0.003), (3.0, 0.03)  # the prior's sigma, and the noise


def cost(file: Path, changes: dict) -> None:
    problem = pdeinv.read_problem(file, {**changes, "sampler.type": "laplace"})
    _ = problem.posterior
    began = time.process_time()
    run = problem.sample(progress=False)
    found, seconds = run.approximation, time.process_time() - began
    print(
        f"{file}: {found.record.fit_solves} solves for the fit, {found.record.rank} directions, "
        f"{run.chains * run.draws} draws, {seconds:.1f} s of CPU; {found.error}, effective share "
        f"{found.effective_share:.1%}, best fit found: {found.record.peak_found}",
        flush=True,
    )


def against_hmc(sigma: float, sd: float, draws: int) -> None:
    mesh, rng = pdeinv.rectangle((8, 8)), np.random.default_rng(0)
    prior = priors.Exp(priors.Matern(mesh, sigma=sigma, tau=4.0))
    flow = models.Darcy(mesh, rng.uniform(0.1, 0.9, (12, 2)), dirichlet={"left": 1, "right": 0})
    heads = flow.evaluate(pdeinv.draw_prior(prior, seed=0).values) + sd * rng.standard_normal(12)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, heads, sd=sd))
    points = [[x, y] for x in (0.25, 0.5, 0.75) for y in (0.25, 0.5, 0.75)]
    options = {"probes": points, "seed": 1, "chains": 2, "draws": draws, "progress": False}
    rough = pdeinv.sample(posterior, samplers.Laplace(), **options)
    exact = pdeinv.sample(posterior, warmup=300, **options)
    ours, theirs = (run.traces["probe"].reshape(-1, 9) for run in (rough, exact))
    shift = np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / ours.std(axis=0)
    factors, found = theirs.std(axis=0) / ours.std(axis=0), rough.approximation
    misfits = [run.traces["misfit"].mean() for run in (rough, exact)]
    print(
        f"sigma {sigma}, noise {sd}: {found.error}, share {found.effective_share:.1%}, "
        f"k {found.pareto_k:.2f}; shift {found.mean_shift:.2f} (HMC {shift.max():.2f}); "
        f"sd factors {np.round(found.sd_factors, 2)} "
        f"(HMC {factors.min():.2f} to {factors.max():.2f}); "
        f"misfit {misfits[0]:.1f} (HMC {misfits[1]:.1f}); HMC's least ESS "
        f"{exact.convergence.ess.value:.0f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--draws", type=int, default=2000, help="of each of two chains")
    arguments = parser.parse_args()
    for file in arguments.files:
        cost(file, dict(map(parse_override, arguments.set)))
    for sigma, sd in () if arguments.files else CASES:
        against_hmc(sigma, sd, arguments.draws)
