"""A Darcy level set with τ fixed at 60, and with τ learned semi-centred and non-centred."""

import argparse
from typing import Any

import numpy as np
from common import parse, save, say
from matplotlib.figure import Figure
from scipy import stats
from semi_centred import SemiCentred, TauInNoise, squared_frequencies

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.core.arrays import Array

NU, LEVELS, VALUES = 3, [-0.6, 0.6], np.array([1.0, 5.0, 10.0])
TRUE_TAU, FIRST_TAU, TAU_PRIOR = 15.0, 60.0, stats.truncnorm(-2, np.inf, loc=20, scale=10)
SENSORS = np.array([(i / 7, j / 7) for j in range(1, 7) for i in range(1, 7)])
NOISE_SD, RELATIVE_ERROR = 0.05, 0.075


def rock(mesh: pdeinv.Mesh, tau: Any, modes: int) -> priors.LevelSet:
    latent = priors.KarhunenLoeve(mesh, tau=tau, nu=NU, modes=modes)
    return priors.LevelSet(latent, LEVELS, VALUES.tolist())


def synthetic_data(cells: int, seed: int) -> tuple[Array, float, Array]:
    """The true latent field at the nodes, a source that gives the paper's error, and the data."""
    rng, mesh = np.random.default_rng(seed), pdeinv.rectangle((cells, cells))
    errors, prior = NOISE_SD * rng.standard_normal(len(SENSORS)), rock(mesh, TRUE_TAU, cells)
    truth = prior.evaluate(prior.noise.local(rng.standard_normal(prior.noise.size)))
    unit = models.Darcy(mesh, SENSORS, source=1.0).evaluate(truth.values)
    source = NOISE_SD * np.sqrt(2 / np.pi) * np.mean(1 / unit) / RELATIVE_ERROR
    return truth.innermost.whole(), source, source * unit + errors


def permeability(latent: Array) -> Array:
    """The level-set transform of values at a square lattice's nodes, as an image."""
    side = round(np.sqrt(len(latent)))
    return VALUES[np.searchsorted(LEVELS, latent)].reshape(side, side)


def draw(
    truth: Array, estimates: dict[str, Array], traces: dict[str, Array], warmup: int
) -> Figure:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    top, bottom = figure.subfigures(2)
    images = {"Truth and sensors": truth, **estimates}
    for panel, (name, image) in zip(top.subplots(1, 4), images.items(), strict=True):
        shown = panel.imshow(np.log(image), origin="lower", extent=(0, 1, 0, 1))
        shown.set_clim(*np.log(VALUES[[0, -1]]))
        panel.set(title=name, xticks=[], yticks=[])
    top.axes[0].plot(*SENSORS.T, "o", color="white", markeredgecolor="black", markersize=4)
    top.colorbar(shown, ax=top.axes, label="log-permeability", shrink=0.8)
    *panels, density = bottom.subplots(1, 3)
    for panel, (name, trace) in zip(panels, traces.items(), strict=True):
        panel.semilogx(np.arange(1, len(trace) + 1), trace, linewidth=0.8)
        panel.axhline(TRUE_TAU, color="black", linestyle=":")
        panel.set(title=name, xlabel="step", ylabel="τ", ylim=(0, 80))
    grid = np.linspace(0, 50, 200)
    density.hist(traces["Non-centred"][warmup:], 30, density=True, label="posterior")
    density.plot(grid, TAU_PRIOR.pdf(grid), label="prior")
    density.axvline(TRUE_TAU, color="black", linestyle=":", label="truth")
    density.set(title="Non-centred", xlabel="τ", ylabel="density")
    density.legend()
    return figure


def main() -> None:
    options = parse(
        argparse.ArgumentParser(description=__doc__),
        cells=(32, 256, "cells and modes on each axis; the truth has twice as many"),
        steps=(12_000, 200_000, "of each chain; the first quarter is warm-up"),
    )
    cells, warmup = options.cells, options.steps // 4
    latent, source, data = synthetic_data(2 * cells, options.seed)
    truth, mesh = permeability(latent), pdeinv.rectangle((cells, cells))
    likelihood = likelihoods.Gaussian(models.Darcy(mesh, SENSORS, source=source), data, sd=NOISE_SD)
    tau = pdeinv.Hyperparameter("tau", TAU_PRIOR, initial=FIRST_TAU)
    hierarchical = rock(mesh, tau, cells)
    start = np.random.default_rng([options.seed, 1]).standard_normal(cells**2)
    methods = {
        "Fixed τ = 60": (rock(mesh, FIRST_TAU, cells), samplers.PCN(), start),
        "Semi-centred": (
            TauInNoise(hierarchical, tau),
            SemiCentred(frequencies=squared_frequencies(cells, 2), power=NU + 1),
            np.r_[start, tau.initial_score],
        ),
        "Non-centred": (hierarchical, samplers.PCN(), start),
    }
    estimates, traces = {}, {}
    for name, (prior, kernel, noise) in methods.items():
        run = pdeinv.sample(
            pdeinv.Posterior(prior, likelihood),
            kernel,
            draws=options.steps - warmup,
            warmup=warmup,
            seed=options.seed,
            start=noise,
            progress=False,
        )
        estimates[name] = permeability(run.mean)
        right = np.mean(estimates[name] == truth[::2, ::2])
        say(f"{name}: {right:.0%} of the nodes are in their true class.")
        for key in {"tau", "tau_probe"} & set(run.traces):
            traces[name] = np.r_[run.warmup_traces[key].ravel(), run.traces[key].ravel()]
            found = run.diagnostics["tau" if key == "tau" else "tau_probe[0]"]
            say(f"  τ = {found.mean:.1f} ± {found.sd:.1f}, effective sample size {found.ess:.0f}")
    median = np.median(traces["Non-centred"][warmup:])
    say(f"Steps until τ first falls below {median:.1f}, the non-centred posterior's median:")
    for name, trace in traces.items():
        arrived = np.flatnonzero(trace < median)
        say(f"  {name}: {arrived[0] + 1 if len(arrived) else f'more than {len(trace)}'}")
    save(draw(truth, estimates, traces, warmup), options.out / "darcy_level_set.png")


if __name__ == "__main__":
    main()
