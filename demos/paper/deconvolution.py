"""Autocorrelations of ‖u‖ in deconvolution with a uniform prior, for 8 and 32 observations.

The generic wpCN and w∞-HMC are set beside two reflected walks that are made for this prior.
"""

import argparse

import numpy as np
from common import parse, save, say
from matplotlib.figure import Figure
from random_walks import ReflectedGaussianWalk, ReflectedUniformWalk
from scipy import signal

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.core.arrays import Array

RELATIVE_ERROR = 0.04
KERNELS = {
    "wpCN": samplers.PCN(target_acceptance=0.3),
    "w∞-HMC": samplers.HMC(target_acceptance=0.6),
    "RURWM": ReflectedUniformWalk(target_acceptance=0.3),
    "RSRWM": ReflectedGaussianWalk(target_acceptance=0.3),
}


def uniform_prior(cells: int) -> priors.UniformSeries:
    """u = 2 + Σ ζᵢ √2 cos(iπx)/i², for i = 1, …, cells."""
    return priors.UniformSeries(
        pdeinv.interval(cells), weights=lambda k: (k[0] > 0) / np.maximum(k[0], 1) ** 2, mean=2.0
    )


def trapezoid(cells: int) -> Array:
    return np.r_[0.5, np.ones(cells - 1), 0.5] / cells


def blur(cells: int, observations: int) -> models.Linear:
    """Damps mode i by exp(−i/10), and observes at equally spaced points."""
    i = np.arange(min(cells, 400))  # later modes are damped below rounding
    sensors, nodes = (
        np.arange(1, observations + 1) / (observations + 1),
        np.linspace(0, 1, cells + 1),
    )
    gains = np.where(i > 0, 2.0, 1.0) * np.exp(-i / 10)
    kernel = np.cos(np.pi * np.outer(sensors, i)) * gains @ np.cos(np.pi * np.outer(i, nodes))
    return models.Linear(kernel * trapezoid(cells))


def autocorrelation(trace: Array) -> Array:
    centred = trace - trace.mean()
    return signal.correlate(centred, centred)[len(trace) - 1 :] / (centred @ centred)


def main() -> None:
    options = parse(
        argparse.ArgumentParser(description=__doc__),
        modes=(256, 1024, "terms of the series; the truth has four times as many"),
        draws=(30_000, 100_000, "steps of each chain; w∞-HMC takes a tenth as many"),
    )
    rng, cells = np.random.default_rng(options.seed), options.modes
    errors = {count: rng.standard_normal(count) for count in (8, 32)}
    finer, prior, weights = uniform_prior(4 * cells), uniform_prior(cells), trapezoid(cells)
    truth = finer.evaluate(finer.noise.local(rng.standard_normal(finer.noise.size))).whole()

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for panel, count in zip(figure.subplots(1, 2, sharey=True), errors, strict=True):
        exact = blur(4 * cells, count).evaluate(truth)
        sd = RELATIVE_ERROR * np.sqrt(np.pi / 2) / np.mean(1 / np.abs(exact))
        likelihood = likelihoods.Gaussian(blur(cells, count), exact + sd * errors[count], sd=sd)
        say(f"{count} observations with noise of sd {sd:.3f}:")
        for name, kernel in KERNELS.items():
            draws = options.draws // 10 if kernel.needs_gradient else options.draws
            run = pdeinv.sample(
                pdeinv.Posterior(prior, likelihood),
                kernel,
                draws=draws,
                warmup=draws // 10,
                seed=options.seed,
                start="fitted_draw",
                probes=[0.5],
                quantities={"norm": lambda u: np.sqrt(weights @ u**2)},
                progress=False,
            )
            norm = run.diagnostics["norm"]
            cost = sum(run.solves.values()) / (draws + draws // 10)
            say(
                f"  {name:7} acceptance {run.acceptance['field']:.2f}, ‖u‖ = {norm.mean:.4f} ± "
                f"{norm.mcse:.4f}, autocorrelation time {draws / norm.ess:.1f} steps or "
                f"{cost * draws / norm.ess:.0f} products with K or Kᵀ"
            )
            panel.plot(autocorrelation(run.traces["norm"][0])[:80], label=name)
        panel.set(title=f"{count} observations", xlabel="lag")
    figure.axes[0].set_ylabel("autocorrelation of ‖u‖")
    figure.axes[0].legend()
    save(figure, options.out / "deconvolution.png")


if __name__ == "__main__":
    main()
