"""A stiff inclusion in an elastic block, from how the block's top moves under three loads.

    −∇·(2με(u) + λ tr ε(u) I) = 0,  clamped at the bottom, with a uniform traction on top.

The shear modulus μ is an unknown field and Lamé's λ an unknown number. The three loads share one
factorisation.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from ufl import div, grad, inner, sym

import pdeinv
from pdeinv import likelihoods, models, priors

HEIGHT = 0.25
MARKERS = [[x, y, HEIGHT] for x in np.arange(1, 6) / 6 for y in np.arange(1, 6) / 6]
TRACTIONS = [(0.04, 0, 0), (0, 0.04, 0), (0, 0, -0.12)]
INCLUSION = np.array([0.35, 0.6, HEIGHT / 2])
TRUE_LAMBDA = 1.5
NOISE_SD = 2e-4


def residual(u: Any, v: Any, mu: Any, lam: Any, traction: Any, dx: Any, ds: Any) -> Any:
    energy = 2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)
    return energy * dx(degree=2) - inner(traction, v) * ds("top", degree=2)


def block(cells: int) -> models.Variational:
    counts = cells, cells, max(cells // 3, 1)
    mesh = pdeinv.box(counts, upper=(1, 1, HEIGHT), cell_type="hexahedron")
    return models.Variational(
        mesh,
        residual,
        observe=MARKERS,
        unknown={"mu": mesh.cells, "lam": priors.Normal().space},
        element=("Lagrange", 1, (3,)),
        dirichlet={"bottom": 0.0},
        experiments=[{"constants": {"traction": traction}} for traction in TRACTIONS],
    )


def true_mu(x: Any) -> Any:
    return np.exp(1.2 * np.exp(-((x.T - INCLUSION) ** 2).sum(axis=1) / 0.04))


def main(argv: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=12, help="along each side of the top")
    parser.add_argument("--draws", type=int, help="for one chain; by default four converge")
    parser.add_argument("--warmup", type=int, default=150)
    parser.add_argument("--out", default="results/elasticity")
    options = parser.parse_args(argv)

    finer = block(2 * options.cells)
    lam = np.full(finer.space["lam"].local_size, TRUE_LAMBDA)
    data = finer.evaluate({"mu": true_mu(finer.mesh.cells.points.T), "lam": lam})
    data += np.random.default_rng(1).normal(0, NOISE_SD, len(data))

    model = block(options.cells)
    prior = priors.Joint(
        mu=priors.Exp(priors.Matern(model.mesh, tau=5.0, sigma=0.4, boundary="robin")),
        lam=priors.Exp(priors.Normal(sigma=0.7)),
    )
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=NOISE_SD))
    return pdeinv.sample(
        posterior,
        draws=options.draws or "auto",
        warmup=options.warmup,
        seed=1,
        probes=[INCLUSION, [0.75, 0.25, HEIGHT / 2]],
        quantities={"lam": lambda unknowns: unknowns["lam"]},
        truth={"mu_coefficient": true_mu},
        out=options.out,
        force=True,
    )


if __name__ == "__main__":
    main()
