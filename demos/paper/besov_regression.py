"""Acceptance against step size in regression with a Besov prior, as the series grows.

The whitened samplers' curves should coincide, and the random walks' should not. Each point is a
mean over proposals from the same posterior draws, which ∞-HMC supplies.
"""

import argparse
from functools import partial

import numpy as np
from common import parse, save, say
from matplotlib.figure import Figure
from random_walks import PriorWalk, WhiteWalk

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.core.arrays import Array, IntArray
from pdeinv.samplers import Kernel, RandomStream
from pdeinv.samplers.gibbs import GibbsSampler
from pdeinv.samplers.metropolis import metropolis
from pdeinv.samplers.state import Target

POINTS = np.array([(i / 5, j / 5) for j in range(1, 5) for i in range(1, 5)])
NOISE_SD = 0.1


def besov_prior(modes: int) -> tuple[priors.BesovSeries, Array]:
    """Σ ζₖ 2cos(k₁πx)cos(k₂πy)/|k|² at the points, and the weights of the normalised cosines."""
    found = []

    def weights(k: IntArray) -> Array:
        norms = np.where((k == 0).any(axis=0), np.sqrt(2), 1.0)
        found.append(np.where(k.any(axis=0), norms / (k**2).sum(axis=0), 0.0))
        return found[0]

    prior = priors.BesovSeries(POINTS, q=1, weights=weights, modes=modes, box=[[0, 0], [1, 1]])
    return prior, found[0]


def posterior_draws(posterior: pdeinv.Posterior, count: int, seed: int) -> list[Array]:
    kernel, warmup = samplers.HMC(preconditioner="laplace"), min(count, 100)
    chain, draws = GibbsSampler(posterior, kernel, warmup, seed, chain=0), []
    chain.start("fitted_draw")
    for _ in range(warmup + count):
        chain.advance()
        draws.append(chain.state.point.noise)
    return draws[warmup:]


def acceptance(
    posterior: pdeinv.Posterior, kernel: Kernel, draws: list[Array], steps: Array, seed: int
) -> Array:
    target, stream = Target(posterior, kernel.needs_gradient), RandomStream(seed, chain=1)
    rates = np.zeros(len(steps))
    for noise in draws:
        state = target.state(noise, {})
        for number, step in enumerate(steps):
            propose = partial(kernel.propose, stream, state, None, step)
            rates[number] += metropolis(stream, state, propose)[1].probability
    return rates / len(draws)


def main() -> None:
    options = parse(
        argparse.ArgumentParser(description=__doc__),
        modes=(
            [16, 32, 64, 128],
            [16, 32, 64, 128, 256],
            "wavenumbers on each axis; N is the square",
        ),
        draws=(250, 500, "posterior draws for each curve"),
    )
    rng = np.random.default_rng(options.seed)
    finer = besov_prior(4 * max(options.modes))[0]
    truth = finer.evaluate(finer.noise.local(rng.standard_normal(finer.noise.size))).whole()
    data = truth + NOISE_SD * np.random.default_rng([options.seed, 1]).standard_normal(len(POINTS))

    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharey=True).T.ravel()
    say("The step size at which half of the proposals are accepted:")
    for modes in options.modes:
        prior, weights = besov_prior(modes)
        model = models.Linear(np.eye(len(POINTS)))
        posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=NOISE_SD))
        draws, halves = posterior_draws(posterior, options.draws, options.seed), []
        kernels = {
            "wpCN": (samplers.PCN(), -3.5, -1),
            "w∞-MALA": (samplers.MALA(), -3.5, -1),
            "Random walk, white noise": (WhiteWalk(weights=weights), -7.5, -2),
            "Random walk, prior draws": (PriorWalk(), -3.5, -1),
        }
        for panel, (name, (kernel, first, last)) in zip(panels, kernels.items(), strict=True):
            steps = np.logspace(first, last, 15)
            rates = acceptance(posterior, kernel, draws, steps, options.seed)
            falling = np.minimum.accumulate(rates)
            halves.append(f"{name} {np.exp(np.interp(-0.5, -falling, np.log(steps))):.2g}")
            panel.semilogx(steps, rates, label=f"N = {modes**2:,}")
            panel.set(title=name, xlabel="step size β", ylim=(0, 1))
        say(f"  N = {modes**2:>6,}: {'; '.join(halves)}")
    for panel in panels[:2]:
        panel.set_ylabel("acceptance probability")
    panels[0].legend()
    save(figure, options.out / "besov_regression.png")


if __name__ == "__main__":
    with np.errstate(all="ignore"):  # a long white-noise step overflows, and is rejected
        main()
