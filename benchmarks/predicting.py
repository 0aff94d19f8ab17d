"""What a forecast costs beside its forward solves, with and without maps.

A forward solve takes a draw's white noise through the prior to the field, and that through the
model to the data. "model alone" leaves the prior out. Each ratio is taken within one forecast.
"""

import argparse
import runpy
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from timing import ROOT, time_within

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.cli.main import main as command
from pdeinv.parallel.backend import MPI


def darcy(folder: Path, cells: int, draws: int) -> tuple[pdeinv.Run, Any]:
    """The demo's level set with an unknown length, and half as much recharge again."""
    demo = runpy.run_path(str(ROOT / "demos" / "darcy.py"))
    mesh, data = pdeinv.rectangle((cells, cells)), demo["experiment"](cells, MPI.COMM_WORLD)[1]
    prior = demo["rock"](priors.Matern(mesh, tau=demo["TAU"], nu=demo["NU"]))
    flow = models.Darcy(mesh, demo["SENSORS"], source=demo["SOURCE"])
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=demo["NOISE_SD"]))
    options = {"warmup": 50, "chains": 1, "seed": 1, "out": folder, "progress": False}
    run = pdeinv.sample(posterior, samplers.PCN(), draws=draws, **options)
    return run, flow.replace(source=1.5 * demo["SOURCE"])


def pumping(folder: Path, cells: int, draws: int) -> tuple[pdeinv.Run, Any]:
    """The template's three tests at twice the rates, by keys: reading the tables counts too."""
    command(["init", "pumping", str(folder)])
    keys = {"type": "pcn", "draws": draws, "warmup": 50, "chains": 1, "seed": 1}
    problem = pdeinv.read_problem(folder / "problem.toml", {"sampler": keys})
    run, tests = problem.sample(folder / "run", progress=False), folder / "more.csv"
    tests.write_text("well,rate,duration\nPW1,600,0.5\nPW2,500,0.5\nPW3,700,0.5\n")
    return run, {"model.tests": tests}


def compare(run: pdeinv.Run, scenario: Any, rounds: int) -> None:
    prior, model = type(run.posterior.prior), type(run.posterior.model)
    solves = (model, "evaluate"), (model, "_with_state")

    def ratio(*parts: tuple[Any, str], **options: Any) -> str:
        work = partial(pdeinv.predict, run, scenario, progress=False, **options)
        seconds, spent = np.array([time_within(work, *parts)[1:] for _ in range(rounds)]).T
        low, middle, high = np.quantile(seconds / spent, [0, 0.5, 1])
        return f"{middle:.2f} ({low:.2f} to {high:.2f}) times, in {np.median(seconds):.2f} s"

    print("  over the forward solves:", ratio((prior, "evaluate"), *solves))
    print("  the same with maps:     ", ratio((prior, "evaluate"), *solves, threshold=1, maps=True))
    print("  over the model alone:   ", ratio(*solves))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=28, help="of the Darcy demo, along each side")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pdeinv.PdeinvWarning)  # such short chains have not converged
    for case in darcy, pumping:
        with tempfile.TemporaryDirectory() as scratch:
            built = case(Path(scratch), arguments.cells, arguments.draws)
            print(f"{case.__name__}: {len(built[0].kept)} draws")
            compare(*built, arguments.rounds)
