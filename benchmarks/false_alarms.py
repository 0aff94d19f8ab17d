"""How often `draws="auto"` fails to converge, or warns, on problems where it should not.

Each problem draws its truth from its own prior and its data from its own likelihood. The kinds
take turns, and their sizes, length scales and noise levels are random.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from timing import show

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal

Parts = tuple[Any, Any, Any]  # the prior, the model and the noise's standard deviation


def regression(rng: np.random.Generator) -> Parts:
    size = int(rng.integers(2, 20))
    matrix = rng.standard_normal((int(rng.integers(3, 40)), size))
    return priors.Normal(size), models.Linear(matrix), rng.uniform(0.1, 1)


def line(rng: np.random.Generator, tau: Any = None, count: int = 10) -> Parts:
    mesh = pdeinv.interval(int(rng.integers(16, 100)))
    prior = priors.Matern(mesh, tau=tau or rng.uniform(3, 15))
    return prior, models.PointValues(mesh, rng.uniform(0, 1, count)), rng.uniform(0.1, 0.5)


def line_with_unknown_tau(rng: np.random.Generator) -> Parts:
    return line(rng, pdeinv.Hyperparameter("tau", LogNormal(8, 0.4)))


def line_with_unknown_noise(rng: np.random.Generator) -> Parts:
    return *line(rng, count=40)[:2], pdeinv.Hyperparameter("noise", LogNormal(0.3, 0.4))


def aquifer(rng: np.random.Generator, prior: Callable[[pdeinv.Mesh], Any] | None = None) -> Parts:
    mesh = pdeinv.rectangle([int(rng.integers(8, 16))] * 2)
    flow = models.Darcy(mesh, rng.uniform(0.1, 0.9, (int(rng.integers(4, 16)), 2)), source=10.0)
    usual = priors.Exp(priors.Matern(mesh, tau=rng.uniform(4, 10), sigma=0.6))
    return prior(mesh) if prior else usual, flow, rng.uniform(0.03, 0.1)


def aquifer_with_unknown_tau(rng: np.random.Generator) -> Parts:
    tau = pdeinv.Hyperparameter("tau", LogNormal(7, 0.3))
    return aquifer(rng, lambda mesh: priors.Exp(priors.Matern(mesh, tau=tau, sigma=0.6)))


def zones(rng: np.random.Generator) -> Parts:
    return aquifer(rng, lambda mesh: priors.Exp(priors.Zones(mesh, grid=[2, 2], sigma=0.5)))


def two_rocks(rng: np.random.Generator) -> Parts:
    return aquifer(rng, lambda mesh: priors.LevelSet(priors.Matern(mesh, tau=8.0), [0], [1, 2]))


KINDS = (
    regression,
    line,
    line_with_unknown_tau,
    line_with_unknown_noise,
    aquifer,
    aquifer_with_unknown_tau,
    zones,
    two_rocks,
)


def simulated(kind: Callable[..., Parts], rng: np.random.Generator) -> pdeinv.Posterior:
    prior, model, sd = kind(rng)
    blank = pdeinv.Posterior(prior, likelihoods.Gaussian(model, np.zeros(model.size), sd=sd))
    theta = {h.name: h.value(rng.standard_normal()) for h in blank.hyperparameters}
    clean = blank.evaluate(rng.standard_normal(blank.noise.size), theta).predicted
    data = clean + theta.get("noise", sd) * rng.standard_normal(model.size)
    return pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=sd))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=50)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    arguments = parser.parse_args()
    for seed in arguments.seeds:
        alarms = 0
        for number in range(arguments.problems):
            rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
            posterior, began = simulated(kind, rng), time.perf_counter()
            run = pdeinv.sample(posterior, draws="auto", seed=rng.integers(2**31), progress=False)
            alarms += not run.converged or bool(run.warnings)
            steps = f"{run.settings['warmup']} + {run.draws} steps"
            detail = " ".join([steps, *run.warnings])
            show(f"  {kind.__name__}: seconds", time.perf_counter() - began, detail=detail)
        show(f"seed {seed}: problems with an alarm, of {arguments.problems}", alarms)


if __name__ == "__main__":
    main()
