"""A plate's conductivity field, and how it grows with temperature, from thermometers.

    −∇·(exp(m)(1 + βu²)∇u) = 10,  u = 0 on the left and the bottom, Robin cooling on the right.

The data are 49 temperatures and the heat lost through the right side.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from ufl import exp, grad, inner

import pdeinv
from pdeinv import likelihoods, models, priors

THERMOMETERS = np.mgrid[1:8, 1:8].reshape(2, -1).T / 8
TRUE_BETA = 1.5
NOISE_SD = 0.01


def residual(u: Any, v: Any, m: Any, beta: Any, dx: Any, ds: Any) -> Any:
    flux = exp(m) * (1 + beta * u**2) * grad(u)
    return (inner(flux, grad(v)) - 10 * v) * dx + u * v * ds("right")


def heat_loss(u: Any, ds: Any) -> Any:
    return u * ds("right")


def plate(mesh: pdeinv.Mesh) -> models.Variational:
    return models.Variational(
        mesh,
        residual,
        observe=[THERMOMETERS, heat_loss],
        unknown={"m": mesh.nodes, "beta": priors.Normal().space},
        dirichlet={"left": 0.0, "bottom": 0.0},
    )


def true_m(x: Any) -> Any:
    def bump(a: float, b: float) -> Any:
        return np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 0.05)

    return 0.8 * bump(0.25, 0.65) - 0.8 * bump(0.65, 0.25)


def main(argv: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=16, help="along each side")
    parser.add_argument("--draws", type=int, help="for one chain; by default four converge")
    parser.add_argument("--warmup", type=int, default=200)
    parser.add_argument("--out", default="results/nonlinear_diffusion")
    options = parser.parse_args(argv)

    finer = plate(pdeinv.rectangle((3 * options.cells,) * 2))
    beta = np.full(finer.space["beta"].local_size, TRUE_BETA)
    data = finer.evaluate({"m": true_m(finer.mesh.nodes.points.T), "beta": beta})
    data += np.random.default_rng(1).normal(0, NOISE_SD, len(data))

    mesh = pdeinv.rectangle((options.cells,) * 2)
    prior = priors.Joint(
        m=priors.Matern(mesh, tau=6.0, sigma=0.4, boundary="robin"),
        beta=priors.Exp(priors.Normal(sigma=0.7)),
    )
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(plate(mesh), data, sd=NOISE_SD))
    return pdeinv.sample(
        posterior,
        draws=options.draws or "auto",
        warmup=options.warmup,
        seed=1,
        probes=[[0.25, 0.65], [0.65, 0.25]],
        quantities={"beta": lambda unknowns: unknowns["beta"]},
        truth={"m_latent": true_m},
        out=options.out,
        force=True,
    )


if __name__ == "__main__":
    main()
