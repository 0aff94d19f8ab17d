"""What a forecast costs beside its forward solves, with and without maps.

A forward solve takes a draw's white noise through the prior to the field, and that through the
model to the data. "model alone" leaves the prior out. Each time is the least of several rounds.
"""

import argparse
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from timing import ROOT

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.cli.main import main as command
from pdeinv.parallel.backend import MPI


def darcy(folder: Path, cells: int, draws: int) -> tuple[pdeinv.Run, Any, Any]:
    """The demo's level set with an unknown length, and half as much recharge again."""
    demo = runpy.run_path(str(ROOT / "demos" / "darcy.py"))
    mesh, data = pdeinv.rectangle((cells, cells)), demo["experiment"](cells, MPI.COMM_WORLD)[1]
    prior = demo["rock"](priors.Matern(mesh, tau=demo["TAU"], nu=demo["NU"]))
    flow = models.Darcy(mesh, demo["SENSORS"], source=demo["SOURCE"])
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=demo["NOISE_SD"]))
    options = {"warmup": 50, "chains": 1, "seed": 1, "out": folder, "progress": False}
    run = pdeinv.sample(posterior, samplers.PCN(), draws=draws, **options)
    wetter = flow.replace(source=1.5 * demo["SOURCE"])
    return run, wetter, wetter


def pumping(folder: Path, cells: int, draws: int) -> tuple[pdeinv.Run, Any, Any]:
    """The template's three tests at twice the rates, by keys: reading the tables counts too."""
    command(["init", "pumping", str(folder)])
    keys = {"type": "pcn", "draws": draws, "warmup": 50, "chains": 1, "seed": 1}
    problem = pdeinv.read_problem(folder / "problem.toml", {"sampler": keys})
    run, tests = problem.sample(folder / "run", progress=False), folder / "more.csv"
    tests.write_text("well,rate,duration\nPW1,600,0.5\nPW2,500,0.5\nPW3,700,0.5\n")
    return run, {"model.tests": tests}, run.posterior.model


def compare(run: pdeinv.Run, scenario: Any, model: Any, rounds: int) -> None:
    posterior, count = run.posterior, len(run.kept)
    draws = [(run.kept.white_noise(i), run.kept.theta_at(i)) for i in range(count)]
    draws = [(posterior.noise.local(noise), theta) for noise, theta in draws]
    fields = [(posterior.evaluate(*draw).values, draw[1]) for draw in draws]
    jobs: dict[str, Callable[[], Any]] = {
        "forward solves": lambda: [
            model.evaluate(posterior.evaluate(*draw).values, draw[1]) for draw in draws
        ],
        "model alone": lambda: [model.evaluate(*field) for field in fields],
        "predict": lambda: pdeinv.predict(run, scenario, progress=False),
        "with maps": lambda: pdeinv.predict(run, scenario, threshold=1, maps=True, progress=False),
        "no scenario": lambda: pdeinv.predict(run, progress=False),
    }
    seconds = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            seconds[name] = min(seconds[name], time.process_time() - began)
    for name, taken in seconds.items():
        ratio = taken / seconds["forward solves"]
        print(f"  {name:15} {1e3 * taken / count:7.3f} ms a draw  {ratio:5.2f} times")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=28, help="of the Darcy demo, along each side")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pdeinv.PdeinvWarning)  # such short chains have not converged
    for case in darcy, pumping:
        with tempfile.TemporaryDirectory() as scratch:
            built = case(Path(scratch), arguments.cells, arguments.draws)
            print(f"{case.__name__}: {len(built[0].kept)} draws")
            compare(*built, arguments.rounds)
