"""What the coarse screen gains on facies.toml at 128² cells, for preconditioned pCN.

This posterior takes millions of steps to explore, so a run of minutes holds few effective samples
and their estimate is rough. A slow chain's ESS is proportional to its mean squared displacement
over a lag well below its autocorrelation time, which such a run does measure. Both are shown.
"""

import argparse
from dataclasses import replace

import numpy as np
from timing import shared_problem, show

import pdeinv

PROBES = (np.indices((8, 8)).reshape(2, -1).T + 0.5) / 8
LAG = 30


def rates(run: pdeinv.Run) -> dict[str, float]:
    """For each second of sampling."""
    traces, entries = run.traces, run.diagnostics
    found = {
        "median ESS of the probes": np.median(
            [entries[f"probe[{i}]"].ess for i in range(len(PROBES))]
        ),
        "ESS of the misfit": entries["misfit"].ess,
    }
    for name in {"probe", "tau"} & set(traces):
        trace = traces[name][0] if name == "probe" else np.log(traces[name][0])
        squares = (trace[LAG:] - trace[:-LAG]) ** 2
        found[f"squared displacement of {name}"] = squares.mean() * run.draws / LAG
    return {name: value / run.seconds["sampling"] for name, value in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000, help="without the screen")
    parser.add_argument("--warmup", type=int, default=3000)
    parser.add_argument("--tau", type=float, help="fix τ at this value")
    parser.add_argument("--plain", action="store_true", help="leave out the preconditioner")
    arguments = parser.parse_args()
    fixed = {} if arguments.tau is None else {"prior.tau": arguments.tau}
    posterior = shared_problem("facies", {"mesh.cells": [128, 128], **fixed}).posterior
    preconditioner, found = "none" if arguments.plain else "laplace", []
    screened = pdeinv.samplers.PCN(preconditioner=preconditioner, delayed_acceptance=True)
    for kernel, factor in [(replace(screened, delayed_acceptance=False), 1), (screened, 2)]:
        counts = {"draws": factor * arguments.draws, "warmup": arguments.warmup}
        run = pdeinv.sample(
            posterior, kernel, seed=1, start="fitted_draw", probes=PROBES, progress=False, **counts
        )
        found.append(rates(run))
        detail = (
            f"acceptance {run.acceptance['field']:.2f}, step size {run.step_sizes['field']:.3f}"
        )
        name = "with" if kernel.delayed_acceptance else "without"
        show(f"ms a step {name} the screen", 1e3 * run.seconds["sampling"] / run.draws, "", detail)
    for name, plain in found[0].items():
        show(f"gain a second in {name}", found[1][name] / plain, "≥ 2", f"from {plain:.3g}")


if __name__ == "__main__":
    main()
