"""Simulation-based calibration of the automatic sampler (Talts et al., arXiv:1804.06788).

Each replicate draws τ and a permeability from the prior, simulates Darcy data on a line, and
samples. If the sampler is right, the truth's rank among the draws is uniform.
"""

import argparse

import numpy as np
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal

NOISE_SD, PROBES, KEPT = 0.02, [0.2, 0.6], 19
NAMES = ("tau", "probe 1", "probe 2", "misfit")


def ranks(
    replicates: int, thin: int, assumed_sd: float = NOISE_SD, sharp: bool = False, seed: int = 0
) -> np.ndarray:
    """For each replicate, the ranks of the true `NAMES` among `KEPT` draws.

    The permeability is log-normal, or if `sharp` a level set of three classes.
    """
    mesh = pdeinv.interval(16)
    tau = pdeinv.Hyperparameter("tau", LogNormal(5, 0.4))
    latent = priors.Matern(mesh, tau=tau, sigma=0.7)
    prior = priors.LevelSet(latent, [-0.4, 0.4], [0.5, 1.0, 2.0]) if sharp else priors.Exp(latent)
    flow = models.Darcy(mesh, np.linspace(0.1, 0.9, 6), source=2.0)
    generator, ties, found = np.random.default_rng(seed), np.random.default_rng([seed, 1]), []
    for replicate in range(replicates):
        theta = {"tau": tau.value(generator.standard_normal())}
        noise = generator.standard_normal(prior.noise.size)
        truth = prior.evaluate(noise, theta)
        data = flow.evaluate(truth.values) + NOISE_SD * generator.standard_normal(flow.size)
        posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=assumed_sd))
        traces = pdeinv.sample(
            posterior,
            draws=KEPT,
            thin=thin,
            warmup=100 if sharp else 60,
            seed=seed * replicates + replicate,
            probes=PROBES,
            progress=False,
        ).traces
        draws = np.column_stack([traces[name][0] for name in ("tau", "probe", "misfit")])
        true = [theta["tau"], *truth.innermost.at(PROBES), posterior.misfit(noise, theta)]
        # Draws with the truth's classes have its very misfit, and it ranks anywhere among them.
        tied = np.isclose(draws, true, rtol=1e-9, atol=0)
        found.append(((draws < true) & ~tied).sum(axis=0) + ties.integers(tied.sum(axis=0) + 1))
    return np.array(found)


def p_values(found: np.ndarray, bins: int) -> np.ndarray:
    """Of a χ² test of uniformity, for each of `NAMES`. `bins` must divide 20."""
    counts = [np.bincount(column * bins // (KEPT + 1), minlength=bins) for column in found.T]
    return stats.chisquare(counts, axis=1).pvalue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--thin", type=int, default=10)
    parser.add_argument("--sharp", action="store_true", help="a sharp level set")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    found = ranks(arguments.replicates, arguments.thin, sharp=arguments.sharp, seed=arguments.seed)
    for name, column, p in zip(NAMES, found.T, p_values(found, 10), strict=True):
        print(f"{name:8} p = {p:.3f}  ranks {np.bincount(column // 2, minlength=10)}")


if __name__ == "__main__":
    main()
