"""Do three suggested sensors improve a forecast more than three random ones?

Each truth is a draw from the prior of a small Darcy problem, and nine sensors read its heads. The
forecast is of the heads in a wetland if the well pumps twice as much. `suggest` chooses three of 49
candidates from that run alone. The problem is then inverted again with their readings, and with
those of several random triples. Each error is the mean square of the posterior mean's distance
from the true forecast. A candidate's reading has the same error in every triple that holds it.

The forecast's posterior variance is compared too. It is what the squared error is expected to be,
and scatters less from truth to truth.
"""

import argparse
import time
import warnings

import numpy as np
from numpy.typing import ArrayLike

import pdeinv
from pdeinv import likelihoods, models, priors, samplers

NOISE_SD, WELL, COUNT = 0.02, (0.55, 0.45), 3


def grid(positions: ArrayLike) -> np.ndarray:
    return np.array([(x, y) for y in positions for x in positions])


SENSORS, CANDIDATES = grid([0.1, 0.5, 0.9]), grid((np.arange(7) + 0.5) / 7)
WETLAND = grid([0.62, 0.7, 0.78])


class Site:
    def __init__(self) -> None:
        mesh = pdeinv.rectangle((12, 12))
        self.prior = priors.Exp(priors.Matern(mesh, length=0.5, sigma=0.8, boundary="robin"))
        heads = {"left": 1.0, "right": 0.0}
        self.flow = models.Darcy(mesh, SENSORS, source=1.0, dirichlet=heads, wells=[[*WELL, -1.0]])
        self.forecast = self.flow.replace(points=WETLAND, wells=[[*WELL, -2.0]])

    def invert(self, points: np.ndarray, heads: np.ndarray, draws: int, seed: int) -> pdeinv.Run:
        """It sees nothing of the truth but the heads."""
        likelihood = likelihoods.Gaussian(self.flow.replace(points=points), heads, sd=NOISE_SD)
        return pdeinv.sample(
            pdeinv.Posterior(self.prior, likelihood),
            samplers.HMC(preconditioner="laplace"),
            draws=draws,
            warmup=100,
            seed=seed,
            quantities={"forecast": self.forecast},
            progress=False,
        )

    def trial(self, number: int, triples: int) -> tuple[np.ndarray, float]:
        """Rows of (error, variance) before, with the suggested sensors and with random ones; and
        the share of the variance that was promised.
        """
        generator, truth = np.random.default_rng(number), pdeinv.draw_prior(self.prior, number)
        points, old = np.vstack([SENSORS, CANDIDATES]), np.arange(len(SENSORS))
        heads = self.flow.replace(points=points).evaluate(truth.values)
        heads += NOISE_SD * generator.standard_normal(len(points))
        future = self.forecast.evaluate(truth.values)

        def error(run: pdeinv.Run) -> tuple[float, float]:
            draws = run.traces["forecast"][0]
            return np.mean((draws.mean(axis=0) - future) ** 2), draws.var(axis=0).mean()

        def error_with(chosen: np.ndarray) -> tuple[float, float]:
            used = np.append(old, len(old) + chosen)
            return error(self.invert(points[used], heads[used], 300, 2000 + number))

        run = self.invert(SENSORS, heads[old], 1000, 1000 + number)
        best = pdeinv.suggest(run, CANDIDATES, forecast=self.forecast, count=COUNT, progress=False)
        random = [generator.choice(len(CANDIDATES), COUNT, replace=False) for _ in range(triples)]
        errors = error(run), error_with(best.chosen), np.mean([*map(error_with, random)], axis=0)
        return np.array(errors), best.joint_reduction[-1]


def compare(title: str, before: np.ndarray, suggested: np.ndarray, random: np.ndarray) -> None:
    print(f"\n{title} before measuring: {before.mean():.2e}")
    for name, errors in ("suggested", suggested), ("random", random):
        share = 1 - errors.mean() / before.mean()
        print(f"  with three {name} sensors: {errors.mean():.2e}, which is {share:.0%} less")
    gains = random - suggested
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    print(f"  random less suggested: {gains.mean():.2e} ± {error:.1e} (paired standard error)")
    print(f"  the suggested ones did better for {(gains > 0).sum()} of {len(gains)} truths")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=30)
    parser.add_argument("--triples", type=int, default=4, help="random ones for each truth")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pdeinv.PdeinvWarning)  # these short runs have one chain each
    began, site, rows, promised = time.process_time(), Site(), [], []
    print("truth     before  suggested     random  promised share")
    for number in range(arguments.truths):
        errors, share = site.trial(number, arguments.triples)
        rows.append(errors)
        promised.append(share)
        print(f"{number:5}", *(f"{x:10.2e}" for x in errors[:, 0]), f"{share:9.0%}", flush=True)
    errors, variances = np.array(rows).T
    compare("The forecast's squared error", *errors)
    compare("Its posterior variance", *variances)
    print(f"\nThe suggestions promised {np.mean(promised):.0%} on average.")
    print(f"It took {time.process_time() - began:.0f} s of CPU.")


if __name__ == "__main__":
    main()
