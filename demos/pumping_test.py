"""An aquifer's transmissivity field and its storativity, from two pumping tests.

    S ∂s/∂t − ∇·(T∇s) = Q δ(x − well),  with no drawdown s at the river. Metres and days.

Each well pumps in turn, and six piezometers record the drawdown. The model is first checked
against Theis's solution for a uniform aquifer.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import exp1
from ufl import grad, inner

import pdeinv
from pdeinv import likelihoods, models, priors

MESH_FILE = Path(__file__).resolve().parent.parent / "meshes" / "aquifer.msh"
CENTRE = np.array([514_100.0, 5_404_500.0])
WELLS = CENTRE + np.array([[-250, 0], [250, 50]])
PIEZOMETERS = CENTRE + np.array(
    [[-650, 100], [-350, -380], [-200, 400], [200, -350], [350, 420], [650, -50]]
)
RATE = 2000.0
READINGS = np.array([0.125, 0.25, 0.5, 1.0])
TYPICAL_T, TRUE_S = 300.0, 1e-3
NOISE_SD = 0.02


def residual(s: Any, v: Any, T: Any, S: Any, previous: Any, dt: Any, dx: Any) -> Any:
    return (S * (s - previous) / dt * v + T * inner(grad(s), grad(v))) * dx


def aquifer(mesh: pdeinv.Mesh, steps: int) -> models.Variational:
    """Backward Euler, with `steps` equal steps from each reading to the next."""
    marks = [0.0, *READINGS]
    return models.Variational(
        mesh,
        residual,
        observe=PIEZOMETERS,
        unknown={"T": mesh.cells, "S": priors.Normal().space},
        dirichlet={"river": 0.0},
        experiments=[{"point_sources": [[*well, RATE]]} for well in WELLS],
        times=np.interp(np.arange(len(READINGS) * steps + 1) / steps, range(len(marks)), marks),
        observe_times=READINGS,
    )


def drawdowns(model: models.Variational, transmissivity: Any) -> Any:
    storativity = np.full(model.space["S"].local_size, TRUE_S)
    return model.evaluate({"T": transmissivity(model.mesh.cells.points.T), "S": storativity})


def error_against_theis(model: models.Variational) -> float:
    """The largest gap in metres, in a uniform aquifer, before the cone reaches its edges."""
    distance = np.linalg.norm(WELLS[:, None, None] - PIEZOMETERS, axis=-1)
    argument = distance**2 * TRUE_S / (4 * TYPICAL_T * READINGS[:, None])
    theis = RATE / (4 * np.pi * TYPICAL_T) * exp1(argument)
    computed = drawdowns(model, lambda x: np.full(x.shape[1], TYPICAL_T)).reshape(model.shape)
    return float(np.abs(computed - theis)[:, READINGS <= 0.5].max())


def true_transmissivity(x: Any) -> Any:
    """A buried channel that runs between the wells."""
    east, north = x - CENTRE[:, None]
    return 200.0 * np.exp(1.3 * np.exp(-(((east - 0.4 * north) / 300) ** 2)))


def main(argv: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refine", type=int, default=0, help="how often to halve the mesh's edges")
    parser.add_argument("--steps", type=int, default=6, help="from one reading to the next")
    parser.add_argument("--draws", type=int, help="for one chain; by default four converge")
    parser.add_argument("--warmup", type=int, default=150)
    parser.add_argument("--out", default="results/pumping_test")
    options = parser.parse_args(argv)

    mesh = pdeinv.read_mesh(MESH_FILE, refine=options.refine)
    model = aquifer(mesh, options.steps)
    finer = aquifer(pdeinv.read_mesh(MESH_FILE, refine=options.refine + 1), 4 * options.steps)
    errors = error_against_theis(model), error_against_theis(finer)
    if mesh.comm.rank == 0:
        print("Largest error against Theis: {:.4f} m, and {:.4f} m when refined.".format(*errors))
    data = drawdowns(finer, true_transmissivity)
    data += np.random.default_rng(1).normal(0, NOISE_SD, len(data))

    prior = priors.Joint(
        T=priors.Exp(priors.Matern(mesh, tau=1 / 400, sigma=0.6, mean=np.log(TYPICAL_T))),
        S=priors.Exp(priors.Normal(mean=np.log(5e-4), sigma=1.0)),
    )
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=NOISE_SD))
    return pdeinv.sample(
        posterior,
        draws=options.draws or "auto",
        warmup=options.warmup,
        seed=1,
        probes=[CENTRE, *PIEZOMETERS[[0, 5]]],
        quantities={"storativity": lambda unknowns: unknowns["S"]},
        truth={"T_coefficient": true_transmissivity},
        out=options.out,
        force=True,
    )


if __name__ == "__main__":
    main()
