"""Pumping tests: their accuracy and speed, three field sites, and the coverage of tomography.

Run `sites`, `validation` and `coverage` under `mpirun -n 2`.
"""

import argparse
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats
from timing import DATA, shared_problem
from ufl import grad, inner

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.parallel.backend import MPI

# T, S and the leaky layer's resistance, near the published values
SITES = {
    "oude_korendijk": (460.0, 1.8e-4, 1000.0),
    "dalem": (1680.0, 1.8e-3, 330.0),
    "lauswiesen": (0.027, 0.039, 1e5),
}
TABLES = {"model.wells": "wells", "model.tests": "tests", "data.file": "drawdowns"}


def files(site: str) -> dict[str, str]:
    return {key: str(DATA / "pumping_tests" / site / f"{name}.csv") for key, name in TABLES.items()}


def read(site: str) -> Any:
    return pdeinv.read_pumping_tests(*files(site).values())


def hantush(data: Any, readings: list, T: float, S: float, resistance: float = np.inf) -> Any:
    """Hantush and Jacob's drawdowns, which without leakage are Theis's."""

    def one(test: str, well: str, moment: float) -> float:
        ((pumped, steps),) = data.tests[test].items()
        (x, y, radius), there = data.wells[pumped], data.wells[well]
        square = (x - there[0]) ** 2 + (y - there[1]) ** 2 or radius**2
        u, leak = square * S / (4 * T * moment), square / (4 * T * resistance)
        w = special.exp1(u)
        if leak:
            w = integrate.quad(lambda v: np.exp(-np.exp(v) - leak * np.exp(-v)), np.log(u), 5)[0]
        return steps[0][1] * w / (4 * np.pi * T)

    return np.array([one(*reading) for reading in readings])


def gaps(computed: Any, exact: Any, readings: list) -> str:
    """The worst error as a share of its curve's largest drawdown. Tests are named after wells."""
    pairs = np.array([reading[:2] for reading in readings])
    worst = [0.0, 0.0]
    for test, well in np.unique(pairs, axis=0):
        own = (pairs == [test, well]).all(axis=1)
        error = np.abs(computed - exact)[own].max() / np.abs(exact[own]).max()
        worst[int(test == well)] = max(worst[int(test == well)], error)
    return f"{worst[0]:.2%} in observation wells, {worst[1]:.2%} in pumped wells"


def formulas() -> None:
    for site, (T, S, resistance) in SITES.items():
        data = read(site)
        mesh, times = pdeinv.around_sensors(data.wells), {row[2] for row in data.readings}
        readings = [(test, well, t) for test in data.tests for well in data.wells for t in times]
        for name, leaky in ("Theis", {}), ("Hantush–Jacob", {"resistance": resistance}):
            arguments = mesh, data.wells, data.tests, readings
            model = models.PumpingTests(*arguments, storativity=S, **leaky)
            computed = model.evaluate(np.full(mesh.cell_count, T))
            found = gaps(computed, hantush(data, readings, T, S, **leaky), readings)
            print(f"{site}, {mesh.nodes.size} nodes, {name}: {found}")


def varied(mesh: pdeinv.Mesh) -> Any:
    """T at Lauswiesen: it varies by a factor of 7 among the wells, and is uniform far from them."""
    x, y = (mesh.cells.points - [60.0, 27.0]).T
    return 0.025 * np.exp(1.2 * np.sin(x / 9 + 0.5) * np.cos(y / 13) * np.exp(-(x**2 + y**2) / 4e3))


def stepped(mesh: pdeinv.Mesh, data: Any, steps: int, S: float) -> tuple[models.Variational, Any]:
    """Backward Euler with `steps` steps between readings, and where it has each of the data."""

    def residual(s: Any, v: Any, T: Any, previous: Any, dt: Any, dx: Any) -> Any:
        return (S * (s - previous) / dt * v + T * inner(grad(s), grad(v))) * dx

    times = sorted({reading[2] for reading in data.readings})
    marks = [0.0, times[0] / 4, times[0] / 2, *times]
    rates = {test: wells[test][0][1] for test, wells in data.tests.items()}
    model = models.Variational(
        mesh,
        residual,
        [(x + radius, y) for x, y, radius in data.wells.values()],
        element=("Lagrange", 2),
        dirichlet={"far": 0.0},
        experiments=[{"point_sources": [[*data.wells[w][:2], q]]} for w, q in rates.items()],
        times=np.interp(np.arange((len(marks) - 1) * steps + 1) / steps, range(len(marks)), marks),
        observe_times=times,
    )
    places = [
        (list(rates).index(test), times.index(moment), list(data.wells).index(well))
        for test, well, moment in data.readings
    ]
    return model, np.ravel_multi_index(np.transpose(places), model.shape)


def seconds(work: Callable[[], Any], repeats: int) -> float:
    work()
    began = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - began) / repeats


def stepping() -> None:
    data, S = read("lauswiesen"), SITES["lauswiesen"][1]
    mesh = pdeinv.around_sensors(data.wells)

    def cost(model: Any, repeats: int) -> float:
        likelihood = likelihoods.Gaussian(model, np.zeros(model.size), sd=0.01)
        prior = priors.Exp(priors.Matern(mesh, length=20.0, mean=-4.0))
        posterior = pdeinv.Posterior(prior, likelihood)
        return seconds(lambda: posterior.gradient(posterior.white_noise(1)), repeats)

    def ours(mesh: pdeinv.Mesh, solver: str = "auto") -> models.PumpingTests:
        arguments = mesh, data.wells, data.tests, data.readings
        return models.PumpingTests(*arguments, storativity=S, solver=solver)

    own, computed = cost(ours(mesh), 100), ours(mesh).evaluate(varied(mesh))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Φ and gradient: {1000 * own:.1f} ms, in {megabytes:.0f} MB")
    print(f"Through PETSc: {cost(ours(mesh, 'direct'), 30) / own:.1f} times as long")

    # The reference resolves each well's radius, and is extrapolated to steps of no length.
    fine = pdeinv.around_sensors(data.wells, cell_size=1.0, well_size=0.02)
    results = [stepped(fine, data, steps, S) for steps in (4, 8)]
    coarse_steps, fine_steps = (model.evaluate(varied(fine))[rows] for model, rows in results)
    reference = 2 * fine_steps - coarse_steps
    print(f"On its {fine.nodes.size} nodes: ", end="")
    print(gaps(ours(fine).evaluate(varied(fine)), reference, data.readings))
    print(f"On the default {mesh.nodes.size}: {gaps(computed, reference, data.readings)}")
    for steps in (1, 2, 4, 8):
        model, rows = stepped(mesh, data, steps, S)
        found = gaps(model.evaluate(varied(mesh))[rows], reference, data.readings)
        print(f"Variational, {22 * steps} steps: {cost(model, 2) / own:.0f} times as long; {found}")


def least_squares(site: str, leaky: bool) -> Any:
    data = read(site)

    def residuals(logs: Any) -> Any:
        return hantush(data, data.readings, *np.exp(logs)) - data.drawdowns

    return np.exp(optimize.least_squares(residuals, np.log(SITES[site][: 2 + leaky])).x)


def sites(seeds: list[int], names: list[str]) -> None:
    for site, seed in ((site, seed) for site in names for seed in seeds):
        overrides: dict[str, Any] = {**files(site), "sampler.seed": seed}
        if leaky := site == "dalem":
            overrides["model.resistance"] = {"distribution": "lognormal", "median": 300, "sigma": 2}
        began = time.perf_counter()
        run = shared_problem("oude_korendijk" if leaky else site, overrides).sample(progress=False)
        elapsed, keys = time.perf_counter() - began, ("transmissivity", "storativity")
        if MPI.COMM_WORLD.rank > 0:
            continue
        medians = [np.median(run.traces[key]) for key in keys]
        text = ", ".join(f"{key} {x:.4g}" for key, x in zip(keys, medians, strict=True))
        if site != "lauswiesen":
            off = medians / least_squares(site, leaky)[:2] - 1
            text += f" ({off[0]:+.1%} and {off[1]:+.1%} from least squares)"
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{site}, seed {seed}: converged {run.converged}, fits {run.fits}, {elapsed:.0f} s, "
            f"{run.solves['forward']} gradients, {megabytes:.0f} MB; {text}",
            flush=True,
        )


def validation(folder: Path, max_seconds: float | None) -> None:
    """Each of Lauswiesen's tests, from the other three. Called again, it goes on."""
    if not folder.exists():
        shared_problem("lauswiesen", files("lauswiesen")).sample(folder)
    found = pdeinv.validate(folder, "test", refit=True, max_seconds=max_seconds)
    if MPI.COMM_WORLD.rank == 0:
        print(found)


def coverage(truths: int, draws: int) -> None:
    """Each truth is a draw from the prior on a mesh twice as fine, and so is its S."""
    world, sd, times = MPI.COMM_WORLD, 0.01, np.geomspace(1e-3, 0.1, 6)
    wells = {f"W{k}": (20.0 * (k % 3), 20.0 * (k // 3), 0.1) for k in range(9)}
    tests = {well: {well: 300.0} for well in list(wells)[::2]}
    readings = [(test, well, t) for test in tests for well in wells if well != test for t in times]
    storativity = pdeinv.Hyperparameter("storativity", stats.lognorm(0.7, scale=1e-3))
    probes = np.stack(np.meshgrid(*[np.linspace(1.0, 39.0, 10)] * 2), axis=-1).reshape(-1, 2)

    def parts(**sizes: float) -> tuple[Any, Any]:
        mesh = pdeinv.around_sensors(wells, comm=MPI.COMM_SELF, **sizes)
        prior = priors.Exp(priors.Matern(mesh, mean=5.0, sigma=0.7, length=30.0))
        return prior, models.PumpingTests(mesh, wells, tests, readings, storativity=storativity)

    (prior, model), (true_prior, true_model) = parts(), parts(cell_size=2.5)
    found = []
    for truth in range(truths):
        generator = np.random.default_rng(truth)
        field = true_prior.evaluate(generator.standard_normal(true_prior.noise.size), {})
        theta = {"storativity": storativity.value(generator.standard_normal())}
        data = true_model.evaluate(field.values, theta)
        data += sd * generator.standard_normal(len(data))
        posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=sd))
        run = pdeinv.sample(
            posterior, draws=draws, warmup=100, chains=2, seed=truth, probes=probes, progress=False
        )
        true, on_map = field.latent.at(probes), prior.latent.space.point_map(probes)
        mean, spread = (on_map.apply(x[prior.latent.space.natural]) for x in (run.mean, run.sd))
        low, high = np.quantile(run.traces["probe"], [0.05, 0.95], axis=(0, 1))
        estimate = run.estimates["storativity"]
        inside = np.abs(true - mean) < 1.645 * spread, (low < true) & (true < high)
        found.append(
            [*np.mean(inside, axis=1), estimate.low < theta["storativity"] < estimate.high]
        )
        if world.rank == 0:
            print(
                f"truth {truth}: {found[-1][0]:.0%} on the map, {found[-1][1]:.0%} by probes, "
                f"R-hat {run.convergence.r_hat.value:.3f}, fits {run.fits}, "
                f"error {np.sqrt(np.mean((mean - true) ** 2)):.2f}",
                flush=True,
            )
    if world.rank == 0:
        names = "ln T on the map", "ln T by probes", "S"
        for name, shares in zip(names, np.transpose(found), strict=True):
            print(f"90% intervals of {name} cover {shares.mean():.1%} ± {stats.sem(shares):.1%}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["formulas", "stepping", "sites", "validation", "coverage"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--sites", nargs="+", choices=list(SITES), default=list(SITES))
    parser.add_argument("--truths", type=int, default=20)
    parser.add_argument("--draws", type=int, default=150, help="for each of two chains")
    parser.add_argument("--folder", type=Path, default=Path("lauswiesen-run"))
    parser.add_argument("--max-seconds", type=float, help="for the refits")
    options = parser.parse_args()
    {
        "formulas": formulas,
        "stepping": stepping,
        "sites": lambda: sites(options.seeds, options.sites),
        "validation": lambda: validation(options.folder, options.max_seconds),
        "coverage": lambda: coverage(options.truths, options.draws),
    }[options.part]()


if __name__ == "__main__":
    main()
