"""What the speed benchmarks share: the baseline solve, the facies problem, and a fair clock."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.fem.solvers import LinearSolver
from pdeinv.parallel.backend import dolfinx, ufl
from pdeinv.runs.chain import Chain
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.schedule import Schedule
from pdeinv.runs.settings import Settings

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PDEINV_DATA", ROOT.parent / "shared" / "data"))
LEVELS, ROCKS, NOISE_SD = [-0.6, 0.6], [0.1, 1.0, 10.0], 0.05


def shared_problem(name: str, overrides: Mapping[str, Any]) -> Any:
    """A problem file from the folder `problems` beside the reference data."""
    path = DATA.parent / "problems" / f"{name}.toml"
    if not path.is_file():
        raise SystemExit(f"This benchmark needs {path}: set PDEINV_DATA.")
    return pdeinv.read_problem(path, overrides)


def baseline(mesh: pdeinv.Mesh) -> Callable[[], Any]:
    """DOLFINx's `LinearProblem.solve()` with MUMPS LU, for P1 and a cellwise coefficient."""
    from dolfinx.fem.petsc import LinearProblem

    space, coefficient = mesh.lagrange(1), dolfinx.fem.Function(mesh.lagrange(0))
    coefficient.x.array[:] = np.where(mesh.cells.points[:, 0] > mesh.bounds[:, 0].mean(), 1.0, 10.0)
    rim = dolfinx.fem.locate_dofs_topological(space, mesh.dim - 1, mesh.boundary("all"))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    return LinearProblem(
        coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[dolfinx.fem.dirichletbc(0.0, rim, space)],
        petsc_options_prefix="baseline_",
        petsc_options=options,
    ).solve


def facies(
    mesh: pdeinv.Mesh, tau: Any = 15.0, transform: Any = None, solver: str = "auto"
) -> pdeinv.Posterior:
    """The problem of facies.toml on any mesh of the unit square or cube.

    In the plane it has that file's data if they are at hand, and otherwise a smooth dome.
    """
    file = DATA / "poisson64" / "observations.csv"
    if mesh.dim == 2 and file.is_file():
        table = pdeinv.read_table(file, ["x", "y", "value"])
        points, data = np.column_stack([table["x"], table["y"]]), table["value"]
    else:
        count = 13 if mesh.dim == 2 else 5
        points = (np.indices((count,) * mesh.dim).reshape(mesh.dim, -1).T + 1) / (count + 1)
        data = 0.6 * np.sin(np.pi * points).prod(axis=1)
    latent = priors.Matern(mesh, tau=tau, solver=solver)
    prior = transform(latent) if transform else priors.LevelSet(latent, LEVELS, ROCKS)
    flow = models.Darcy(mesh, points, source=10.0, solver=solver)
    return pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=NOISE_SD))


def pcn_chain(posterior: pdeinv.Posterior, warmup: int) -> Chain:
    """The chain that `sample` runs, past its warm-up. `advance()` is one whole step."""
    settings = Settings(samplers.PCN(), 10**6, warmup, 1, 1, 1, "prior", None, 1e9)
    sampler = settings.chain_samplers(posterior, [0])[0]
    chain = Chain(
        posterior, settings, Schedule(settings), Recorder(posterior, None, {}), 0, sampler
    )
    chain.start()
    for _ in range(warmup):
        chain.advance()
    return chain


def in_turns(
    tasks: Mapping[str, Callable[[], Any]], rounds: int = 7, seconds: float = 0.3
) -> dict[str, float]:
    """Seconds a call: the median over rounds, in each of which every task runs for a while."""
    means: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            task()  # so that the timed calls find their own data in the caches
            calls, began = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - began) < seconds or calls < 2:
                task()
                calls += 1
            means[name].append(elapsed / calls)
    return {name: float(np.median(times)) for name, times in means.items()}


@contextmanager
def solver_clock() -> Iterator[list[float]]:
    """Collects the seconds of each linear solve, its factorisation or multigrid set-up included."""
    solve, seconds = LinearSolver.solve, list[float]()

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        solution = solve(*arguments)
        seconds.append(time.perf_counter() - began)
        return solution

    LinearSolver.solve = timed  # type: ignore[method-assign]
    try:
        yield seconds
    finally:
        LinearSolver.solve = solve  # type: ignore[method-assign]


def show(what: str, figure: float, target: str = "", detail: str = "") -> None:
    """One line of results. `target` reads like "≥ 4" or "≤ 0.15"."""
    verdict = ""
    if target:
        bound = float(target[1:])
        verdict = "ok" if (figure >= bound if target[0] == "≥" else figure <= bound) else "MISSED"
    print(f"{what:54} {figure:8.3g}  {target:7} {verdict:6} {detail}", flush=True)


def show_efficiency(run: pdeinv.Run, ess: np.ndarray) -> None:
    """Effective samples for 1,000 solves of any kind, warm-up included."""
    rates = 1000 * ess / sum(run.solves.values())
    show("  least ESS in 1,000 solves", rates.min(), detail=f"median {np.median(rates):.3g}")


def time_within(work: Callable[[], Any], *functions: tuple[Any, str]) -> tuple[Any, float, float]:
    """Its result, its seconds, and those of them in the functions, each an (owner, name).

    Both come from one call, so a machine whose speed varies leaves their ratio alone.
    """
    spent, depth = 0.0, 0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal spent, depth
            began, depth = time.perf_counter(), depth + 1
            result = function(*arguments)
            depth -= 1  # one may call another, which must not count twice
            spent += (time.perf_counter() - began) * (depth == 0)
            return result

        return call

    with ExitStack() as stack:
        for owner, name in functions:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        began = time.perf_counter()
        result = work()
        return result, time.perf_counter() - began, spent
