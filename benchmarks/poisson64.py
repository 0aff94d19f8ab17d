"""The Aristoff–Bangerth benchmark with the automatic sampler, against the published means."""

import argparse
import time

import numpy as np
from timing import DATA, shared_problem, show, show_efficiency

import pdeinv

MISPRINT = (0.0625, 0.1875)  # its published mean breaks the symmetry by 12 standard errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    settings = {"type": "auto", "draws": arguments.draws, "warmup": 3000, "seed": arguments.seed}
    began = time.perf_counter()
    problem = shared_problem(
        "poisson64", {f"sampler.{key}": value for key, value in settings.items()}
    )
    run = problem.sample(progress=False)
    seconds = time.perf_counter() - began

    known = pdeinv.read_table(DATA / "poisson64" / "posterior_mean.csv", ["x", "y", "mean"])
    np.testing.assert_allclose(run.probes, np.column_stack([known["x"], known["y"]]))
    errors = np.abs(np.exp(run.traces["probe"]).mean(axis=(0, 1)) / known["mean"] - 1)
    kept = (run.probes != MISPRINT).any(axis=1)
    ess = [entry.ess for label, entry in run.diagnostics.items() if label.startswith("probe")]
    show("median relative error of the means of θ", np.median(errors[kept]), "≤ 0.04")
    show("least bulk ESS of ln θ", min(ess), "≥ 1000", f"median {np.median(ess):.0f}")
    show_efficiency(run, np.array(ess))
    show("seconds", seconds, "≤ 300", f"{run.solves['forward']:,} gradients")


if __name__ == "__main__":
    main()
