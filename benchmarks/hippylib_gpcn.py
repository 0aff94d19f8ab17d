"""hIPPYlib's gpCN on the subsurface problem, as the baseline for effective samples per second.

The problem is -div(exp(m) grad p) = 0 on the unit square, with p = 0 at the bottom, p = 1 at the
top and no flow through the sides: 32×32 squares cut in two, P2 for p, P1 for m. The chain starts
at the Newton-CG MAP point and proposes about a low-rank Laplace approximation there.

hIPPYlib needs legacy FEniCS, so this script runs in an environment of its own. On Debian 12:

    sudo apt-get install python3-dolfin python3-venv libopenblas0-pthread
    /usr/bin/python3 -m venv --system-site-packages ../hippylib-env
    ../hippylib-env/bin/pip install hippylib==3.2.0 "numpy<1.25"
    OMP_NUM_THREADS=1 ../hippylib-env/bin/python benchmarks/hippylib_gpcn.py \\
        --step-size 0.25 0.35 --steps 20000 --out results/hippylib_gpcn.npz

The pin keeps the NumPy that Debian's DOLFIN was built against. The first run compiles forms, which
inflates its set-up time: do a short run before one that is timed. The observations are read from
$PDEINV_DATA/subsurface (default ../shared/data).

The output is rewritten after each chain. With S step sizes and N steps, its keys are:

    step_size         (S,)       gpCN's s, in m' = m* + sqrt(1 - s²) (m - m*) + s ξ
    draws             (S, N, 9)  m at the probes after each step, warm-up left out
    acceptance        (S,)       the accepted share of those N steps
    setup_seconds     (S,)       mesh, prior, MAP point and Laplace approximation (done once)
    warmup_seconds    (S,)
    sampling_seconds  (S,)
    setup_cpu_seconds, warmup_cpu_seconds, sampling_cpu_seconds   the same in CPU time
    probes            (9, 2)     coordinates, in the problem file's order
    map               (9,)       the MAP point at the probes
    eigenvalues       (rank,)    of the misfit's Hessian, relative to the prior's precision
    warmup, seed                 as given
"""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dolfin
import hippylib
import numpy as np
import ufl
from hippylib.mcmc import kernels
from hippylib.mcmc.chain import SampleStruct

CELLS = 32
NOISE_SD = 0.01
PROBES = np.array([(x, y) for y in (0.25, 0.5, 0.75) for x in (0.25, 0.5, 0.75)])
RANK = 100  # the last eigenvalue is about 0.01, so the directions left out are the prior's
OVERSAMPLING = 20
LU_METHOD = "petsc"  # a step is quicker with it than with DOLFIN's default or MUMPS


def build_model(observations: np.ndarray) -> hippylib.Model:
    """Pose the problem, given the rows (x, y, pressure)."""
    mesh = dolfin.UnitSquareMesh(CELLS, CELLS, "right")
    pressures = dolfin.FunctionSpace(mesh, "Lagrange", 2)
    fields = dolfin.FunctionSpace(mesh, "Lagrange", 1)
    no_source = dolfin.Constant(0.0)

    def residual(pressure: ufl.Coefficient, field: ufl.Coefficient, test: ufl.Argument) -> ufl.Form:
        flux = ufl.exp(field) * ufl.grad(pressure)
        return (ufl.inner(flux, ufl.grad(test)) - no_source * test) * ufl.dx

    bottom_and_top = "on_boundary && (near(x[1], 0) || near(x[1], 1))"
    pde = hippylib.PDEVariationalProblem(
        [pressures, fields, pressures],
        residual,
        dolfin.DirichletBC(pressures, dolfin.Expression("x[1]", degree=1), bottom_and_top),
        dolfin.DirichletBC(pressures, dolfin.Constant(0.0), bottom_and_top),
        is_fwd_linear=True,
    )
    pde.solver, pde.solver_fwd_inc, pde.solver_adj_inc = (
        hippylib.PETScLUSolver(mesh.mpi_comm(), LU_METHOD) for _ in range(3)
    )
    prior = hippylib.BiLaplacianPrior(
        fields, gamma=0.1, delta=0.5, robin_bc=False, solver_type="lu", lu_method=LU_METHOD
    )
    observe = hippylib.assemblePointwiseObservation(pressures, observations[:, :2].copy())
    misfit = hippylib.DiscreteStateObservation(observe, noise_variance=NOISE_SD**2)
    misfit.d.set_local(observations[:, 2].copy())
    misfit.d.apply("insert")
    return hippylib.Model(pde, prior, misfit)


def fit_laplace(model: hippylib.Model, random: hippylib.Random) -> hippylib.GaussianLRPosterior:
    """Find the MAP point, and the dominant eigenpairs of the misfit's Hessian there."""
    prior = model.prior
    newton = hippylib.ReducedSpaceNewtonCG(model)
    newton.parameters["max_iter"] = 50
    newton.parameters["print_level"] = -1
    optimum = newton.solve([None, prior.mean.copy(), None])
    if not newton.converged:
        raise SystemExit(f"Newton-CG failed: {newton.termination_reasons[newton.reason]}")

    model.setPointForHessianEvaluations(optimum, gauss_newton_approx=False)
    hessian = hippylib.ReducedHessian(model, misfit_only=True)
    directions = hippylib.MultiVector(optimum[hippylib.PARAMETER], RANK + OVERSAMPLING)
    random.normal(1.0, directions)
    eigenpairs = hippylib.doublePassG(hessian, prior.R, prior.Rsolver, directions, RANK)
    laplace = hippylib.GaussianLRPosterior(prior, *eigenpairs)
    # The constructor discards its `mean` argument.
    laplace.mean = optimum[hippylib.PARAMETER]
    return laplace


@contextmanager
def timed(phase: str, record: dict) -> Iterator[None]:
    """Put the block's wall-clock and CPU seconds in `record`."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    record[f"{phase}_seconds"] = time.perf_counter() - wall
    record[f"{phase}_cpu_seconds"] = time.process_time() - cpu


def run_chain(kernel: hippylib.gpCNKernel, probe: dolfin.Matrix, warmup: int, steps: int) -> dict:
    """Run one chain from the MAP point. `hippylib.MCMC` would not time the warm-up apart."""
    chain = {"step_size": kernel.parameters["s"], "draws": np.empty((steps, len(PROBES)))}
    current, proposed = SampleStruct(kernel), SampleStruct(kernel)
    with timed("warmup", chain):
        current.m.axpy(1.0, kernel.nu.mean)
        kernel.init_sample(current)
        for _ in range(warmup):
            kernel.sample(current, proposed)
    accepted = 0
    with timed("sampling", chain):
        for draw in chain["draws"]:
            accepted += kernel.sample(current, proposed)
            draw[:] = (probe * current.m).get_local()
    chain["acceptance"] = accepted / steps
    return chain


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--step-size", type=float, nargs="+", default=[0.35], help="a chain each")
    parser.add_argument("--steps", type=int, default=20000, help="steps kept in each chain")
    parser.add_argument("--warmup", type=int, default=500, help="steps discarded before those")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/hippylib_gpcn.npz"))
    arguments = parser.parse_args()
    if not all(0 < step_size <= 1 for step_size in arguments.step_size):
        parser.error("--step-size must be above 0 and at most 1")
    if arguments.steps < 1 or arguments.warmup < 0 or arguments.seed < 0:
        parser.error("--steps must be positive, and --warmup and --seed must not be negative")
    if arguments.out.suffix != ".npz":
        parser.error("--out must end in .npz")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    data = Path(os.environ.get("PDEINV_DATA", "../shared/data")) / "subsurface/observations.csv"
    if not data.is_file():
        raise SystemExit(f"Skipped: {data} is absent. Set PDEINV_DATA to the data folder.")
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    dolfin.set_log_active(False)

    # The kernel draws from two global generators, and hIPPYlib's own cannot be reseeded.
    random = kernels.parRandom = hippylib.Random(seed=arguments.seed)
    np.random.seed(arguments.seed)  # noqa: NPY002

    setup = {}
    with timed("setup", setup):
        model = build_model(np.loadtxt(data, delimiter=",", skiprows=1))
        laplace = fit_laplace(model, random)
        kernel = hippylib.gpCNKernel(model, laplace)
        probe = hippylib.assemblePointwiseObservation(model.prior.Vh, PROBES)
    common = {
        "probes": PROBES,
        "map": (probe * laplace.mean).get_local(),
        "eigenvalues": laplace.d,
        "warmup": arguments.warmup,
        "seed": arguments.seed,
    }
    print(f"set-up {setup['setup_seconds']:.1f} s, least eigenvalue kept {laplace.d[-1]:.2g}")

    chains = defaultdict(list)
    for step_size in arguments.step_size:
        kernel.parameters["s"] = step_size
        chain = run_chain(kernel, probe, arguments.warmup, arguments.steps)
        for key, value in (setup | chain).items():
            chains[key].append(value)
        np.savez(arguments.out, **common, **chains)
        print(
            f"step size {step_size:g}: acceptance {chain['acceptance']:.3f}, "
            f"{1000 * chain['sampling_seconds'] / arguments.steps:.1f} ms a step",
            flush=True,
        )


if __name__ == "__main__":
    main()
