"""The paper's EIT experiment: a binary conductivity whose length scale is itself binary.

Both fields are level sets of Matérn fields on a square, restricted to the disc. The truth is a
draw from this prior, on finer meshes. Under mpirun each rank runs a chain of pCN within Gibbs.
No sampler converges on this posterior in a practical time, so the run has a given length.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.parallel.backend import MPI
from pdeinv.results.fields import thresholded_mean

ELECTRODES, CURRENT, IMPEDANCE, NOISE_SD = 16, 0.1, 0.01, 0.002
CONDUCTIVITIES, TAUS = [1.0, 10.0], [5.0, 15.0]
# Cells along the disc's radius and along the square's side, warm-up steps, and draws.
USUAL_SIZE, PAPER_SIZE = (18, 48, 4_000, 12_000), (80, 128, 100_000, 300_000)


def build(disc_cells: int, square_cells: int, comm: Any) -> tuple[priors.LevelSet, models.EIT]:
    square = pdeinv.rectangle((square_cells,) * 2, (-1, -1), (1, 1), comm=comm)
    size = 1 / disc_cells
    disc = pdeinv.disc(
        electrodes=ELECTRODES, cell_size=size, edge_size=min(size / 4, 0.005), comm=comm
    )
    tau = priors.LevelSet(priors.Matern(square, tau=3.0, nu=3), levels=[0.0], values=TAUS)
    latent = priors.Restricted(priors.Matern(square, tau=tau, nu=3), disc)
    adjacent = (np.eye(ELECTRODES) - np.eye(ELECTRODES, k=-1))[:, :-1]
    model = models.EIT(
        disc, injections=adjacent, measurements="electrodes", current=CURRENT, impedance=IMPEDANCE
    )
    return priors.LevelSet(latent, levels=[0.0], values=CONDUCTIVITIES), model


def draw(run: pdeinv.Run, data: Any, path: Path) -> None:
    """The truth, the paper's estimate, and the probability of the higher value."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 6.2), layout="constrained")
    panels = figure.subplots(2, 4)
    for row, prefix, name in zip(panels, ("", "tau_"), ("Conductivity", "τ"), strict=True):
        field = run.fields[f"{prefix}coefficient"]
        estimate = thresholded_mean(run.fields[f"{prefix}latent"], field)
        print(
            f"{name}: the estimate is right in {np.mean(estimate == field.truth):.0%} of the cells."
        )
        pictures = {
            f"{name}: truth": (field.truth, field.classes),
            "Level set of the latent mean": (estimate, field.classes),
            f"Probability of {field.classes[1]:g}": (field.probability[:, 1], (0, 1)),
        }
        for panel, (title, (values, limits)) in zip(row, pictures.items(), strict=False):
            shown = panel.tripcolor(*field.mesh.points.T, field.mesh.cells, facecolors=values)
            shown.set_clim(*limits)
            panel.set(title=title, aspect="equal")
            panel.set_axis_off()
            figure.colorbar(shown, shrink=0.7)
    figure.colorbar(panels[0, 3].imshow(data.reshape(-1, ELECTRODES).T), shrink=0.7)
    panels[0, 3].set(title="Measured voltages", xlabel="injection", ylabel="electrode")
    panels[1, 3].semilogy(np.hstack([run.warmup_traces["misfit"], run.traces["misfit"]]).T, lw=0.6)
    panels[1, 3].set(title="Misfit", xlabel="step")
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}.")


def main(argv: Sequence[str] | None = None) -> pdeinv.Run:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper-size", action="store_true", help="47,000 cells and 400,000 steps")
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--draws", type=int)
    parser.add_argument(
        "--seed", type=int, default=0, help="of the truth, the noise and the chains"
    )
    parser.add_argument("--out", type=Path, default=Path("results/eit"))
    options = parser.parse_args(argv)
    disc_cells, square_cells, warmup, draws = PAPER_SIZE if options.paper_size else USUAL_SIZE
    chains = MPI.COMM_WORLD.size
    comm, generator = pdeinv.split_ranks(chains), np.random.default_rng(options.seed)

    fine_prior, fine_model = build(2 * disc_cells, 2 * square_cells, comm)
    noise = fine_prior.noise
    truth = fine_prior.evaluate(noise.local(generator.standard_normal(noise.size)))
    data = fine_model.evaluate(truth.values) + generator.normal(0, NOISE_SD, fine_model.size)

    prior, model = build(disc_cells, square_cells, comm)
    run = pdeinv.sample(
        pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=NOISE_SD)),
        samplers.PCN(),
        warmup=warmup if options.warmup is None else options.warmup,
        draws=draws if options.draws is None else options.draws,
        chains=chains,
        seed=options.seed,
        truth={"coefficient": truth, "tau_coefficient": truth.named()["tau_coefficient"]},
        out=options.out,
        force=True,
    )
    if MPI.COMM_WORLD.rank == 0:
        draw(run, data, options.out / "eit.png")
    return run


if __name__ == "__main__":
    main()
