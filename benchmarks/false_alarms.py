"""How often `draws="auto"` fails to converge, or warns, on problems where it should not.

Each problem draws its truth from its own prior and its data from its own likelihood. The kinds
take turns, and their sizes, length scales and noise levels are random. A warning counts whether
it comes from building the problem, from `check_prior` or from the run.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from timing import show

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal

# The prior, the model, and the noise's standard deviation or a dict of the likelihood's options
Parts = tuple[Any, Any, Any]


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


def many_data(rng: np.random.Generator) -> Parts:
    return line(rng, count=int(rng.integers(200, 1000)))


def precise_data(rng: np.random.Generator) -> Parts:
    return *line(rng, count=int(rng.integers(10, 60)))[:2], 10 ** rng.uniform(-3, -1.5)


def unknown_mean_and_sigma(rng: np.random.Generator) -> Parts:
    mesh, sigma = pdeinv.interval(40), pdeinv.Hyperparameter("sigma", LogNormal(1, 0.5))
    mean = pdeinv.Hyperparameter("mean", stats.norm(0, 2))
    see = models.PointValues(mesh, rng.uniform(0, 1, 15))
    return priors.Matern(mesh, tau=10.0, sigma=sigma, mean=mean), see, 0.2


def besov(rng: np.random.Generator) -> Parts:
    mesh = pdeinv.interval(32)
    prior = priors.BesovSeries(mesh, q=1.0, s=1.0, basis="haar", modes=16, sigma=0.5)
    return prior, models.PointValues(mesh, rng.uniform(0, 1, 12)), 0.3


def correlated_errors(rng: np.random.Generator) -> Parts:
    prior, see, sd = line(rng, count=int(rng.integers(20, 80)))
    gaps = np.abs(see.sensors - see.sensors.T)
    return prior, see, {"covariance": sd**2 * (np.exp(-gaps / 0.1) + 0.1 * np.eye(len(gaps)))}


def nuisance_effects(rng: np.random.Generator) -> Parts:
    prior, model, sd = aquifer(rng)
    return prior, model, {"sd": sd, "nuisance": 3 * sd * rng.standard_normal((model.size, 3))}


def student_errors(rng: np.random.Generator) -> Parts:
    prior, see, sd = line(rng, count=int(rng.integers(30, 80)))
    return prior, see, {"sd": sd, "dof": 4.0}


def tank(rng: np.random.Generator) -> Parts:
    mesh = pdeinv.disc(electrodes=8, cell_size=0.3, edge_size=0.15)
    prior = priors.Exp(priors.Matern(mesh, tau=4.0, sigma=0.3, boundary="robin"))
    return prior, models.EIT(mesh), rng.uniform(0.01, 0.03)


KINDS = (
    regression,
    line,
    line_with_unknown_tau,
    line_with_unknown_noise,
    aquifer,
    aquifer_with_unknown_tau,
    zones,
    two_rocks,
    many_data,
    precise_data,
    unknown_mean_and_sigma,
    besov,
    correlated_errors,
    nuisance_effects,
    student_errors,
    tank,
)


def simulated(kind: Callable[..., Parts], rng: np.random.Generator) -> pdeinv.Posterior:
    prior, model, options = kind(rng)
    options = options if isinstance(options, dict) else {"sd": options}
    family = likelihoods.StudentT if "dof" in options else likelihoods.Gaussian
    blank = pdeinv.Posterior(prior, family(model, np.zeros(model.size), **options))
    theta = {h.name: h.value(rng.standard_normal()) for h in blank.hyperparameters}
    data = blank.evaluate(rng.standard_normal(blank.noise.size), theta).predicted
    if "covariance" in options:
        data = rng.multivariate_normal(data, options["covariance"])
    elif "dof" in options:
        data = data + options["sd"] * rng.standard_t(options["dof"], model.size)
    else:
        data = rng.normal(data, theta.get("noise", options["sd"]))
    if "nuisance" in options:
        data += options["nuisance"] @ rng.standard_normal(options["nuisance"].shape[1])
    return pdeinv.Posterior(prior, family(model, data, **options))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=48)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    arguments = parser.parse_args()
    for seed in arguments.seeds:
        alarms = 0
        for number in range(arguments.problems):
            rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
            with warnings.catch_warnings(record=True, action="always") as caught:
                posterior, began = simulated(kind, rng), time.perf_counter()
            early = [str(each.message) for each in caught] + pdeinv.check_prior(posterior).warnings
            run = pdeinv.sample(posterior, draws="auto", seed=rng.integers(2**31), progress=False)
            alarms += not run.converged or bool(early or run.warnings)
            steps = f"{run.settings['warmup']} + {run.draws} steps"
            detail = " ".join([steps, *early, *run.warnings])
            show(f"  {kind.__name__}: seconds", time.perf_counter() - began, detail=detail)
        show(f"seed {seed}: problems with an alarm, of {arguments.problems}", alarms)


if __name__ == "__main__":
    main()
