"""The cost of a step on one core: against the baseline, and of its parts against each other."""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import count, cycle
from pathlib import Path

import numpy as np
from timing import LEVELS, NOISE_SD, ROOT, baseline, facies, in_turns, pcn_chain, show, solver_clock

import pdeinv
from pdeinv import priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.pcn import PCN
from pdeinv.samplers.state import Target


def _step(name: str, mesh: pdeinv.Mesh, target: str, outside: str) -> None:
    chain = pcn_chain(facies(mesh), warmup=100)
    times = in_turns({"step": chain.advance, "baseline": baseline(mesh)})
    detail = f"{1e3 * times['step']:.3g} ms against {1e3 * times['baseline']:.3g} ms"
    show(f"baseline / pCN step, {name}", times["baseline"] / times["step"], target, detail)
    with solver_clock() as solves:
        began = time.perf_counter()
        for _ in range(max(30, int(1 / times["step"]))):
            chain.advance()
        share = 1 - sum(solves) / (time.perf_counter() - began)
    show("  share outside the linear solvers", share, outside)


def against_baseline() -> None:
    for cells in (32, 64, 128, 256):
        _step(f"{cells}²", pdeinv.rectangle((cells, cells)), "≥ 4", "≤ 0.15" * (cells >= 64))
    if not shutil.which("gmsh"):
        print("The unstructured mesh is skipped: gmsh is not installed.")
        return
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "square.msh")
        command = ["gmsh", "-2", "-v", "0", str(ROOT / "meshes" / "square.geo"), "-o", str(file)]
        command += ["-setnumber", "size", "0.0076"]
        subprocess.run(command, check=True, timeout=300)
        mesh = pdeinv.read_mesh(file)
    _step(f"Gmsh mesh of {mesh.nodes.size:,} nodes", mesh, "≥ 2", "≤ 0.15")


def gradient() -> None:
    for cells, solver, target in [(32, "direct", 1.4), (64, "direct", 1.4), (128, "direct", 1.4),
                                  (128, "multigrid", 2.2), (256, "multigrid", 2.2)]:  # fmt: skip
        posterior = facies(pdeinv.rectangle((cells, cells)), transform=priors.Exp, solver=solver)
        noises = cycle([RandomStream(seed).white_noise(posterior.noise) for seed in range(4)])

        def evaluate(derivatives: bool, posterior=posterior, noises=noises) -> object:  # noqa: ANN001
            point = posterior.evaluate(next(noises), {}, derivatives=derivatives)
            return point.misfit, derivatives and point.gradient

        times = in_turns({"with": partial(evaluate, True), "without": partial(evaluate, False)}, 5)
        show(
            f"Φ with gradient / Φ, {cells}², {solver}",
            times["with"] / times["without"],
            f"≤ {target}",
        )


def _moves(cells: int) -> None:
    tau = pdeinv.Hyperparameter("tau", LogNormal(15, 0.7))
    posterior, stream, tries = (
        facies(pdeinv.rectangle((cells, cells)), tau),
        RandomStream(1),
        count(1),
    )
    state = Target(posterior, False).state(stream.white_noise(posterior.noise), {"tau": 0.0})
    tasks = {
        "tau": lambda: state.with_score(tau, 0.1 * np.sin(next(tries))).potential,
        "noise": lambda: PCN().propose(stream, state, None, 0.05).state.potential,
    }
    times = in_turns(tasks, 5)
    detail = f"{1e3 * times['tau']:.3g} ms against {1e3 * times['noise']:.3g} ms"
    show(f"move in τ / move in ξ, {cells}²", times["tau"] / times["noise"], "≤ 2", detail)


def hyperparameter_move() -> None:
    for cells in (32, 64, 128, 256):
        _moves(cells)


def accuracy() -> None:
    """Φ at a contrast of 10⁴, for data that the field fits as closely as a posterior draw does."""

    def rocks(latent: priors.Matern) -> priors.LevelSet:
        return priors.LevelSet(latent, LEVELS, [0.01, 1.0, 100.0])

    for name, mesh in {"256²": pdeinv.rectangle((256, 256)), "24³": pdeinv.box((24,) * 3)}.items():
        predicted = {}
        for solver in ("direct", "multigrid", "gamg"):
            posterior = facies(mesh, transform=rocks, solver=solver)
            noises = [RandomStream(seed).white_noise(posterior.noise) for seed in range(5)]
            predicted[solver] = np.array([posterior.evaluate(x, {}).predicted for x in noises])
        exact = predicted.pop("direct")
        data = exact + NOISE_SD * np.random.default_rng(0).standard_normal(exact.shape)
        for solver, values in predicted.items():
            gaps = ((values - data) ** 2 - (exact - data) ** 2).sum(axis=1) / (2 * NOISE_SD**2)
            show(f"|Φ − Φ direct|, {name}, {solver}", np.abs(gaps).max(), "≤ 1e-4")


_FIRST_STEP = """
import os, sys
from pdeinv.cli.main import main
from pdeinv.runs.chain import Chain
Chain.advance = lambda chain: os._exit(0)
main(sys.argv[1:])
"""


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: str) -> None:
            command = [sys.executable, *arguments]
            subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)

        python("-m", "pdeinv", "init", "darcy", ".")
        changes = ["mesh.cells=[64,64]", "sampler.type=pcn", "sampler.chains=1"]
        text = Path(folder, "problem.toml").read_text().replace('truth = "truth.csv"', "")
        Path(folder, "problem.toml").write_text(text)
        run = ["run", "problem.toml", "--out", "run", "--force"]
        run += [f"--set={change}" for change in changes]
        tasks = {
            "import": partial(python, "-c", "from mpi4py import MPI; import dolfinx"),
            "run": partial(python, "-c", _FIRST_STEP, *run),
        }
        times = in_turns(tasks, 3)
    detail = f"{times['run']:.2f} s against {times['import']:.2f} s"
    show(
        "command to first step, 64² / import of DOLFINx",
        times["run"] / times["import"],
        "≤ 2",
        detail,
    )
