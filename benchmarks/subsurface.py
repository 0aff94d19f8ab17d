"""The subsurface problem with the automatic sampler, against hIPPYlib's answer and speed.

With --peer, the output of hippylib_gpcn.py is judged by the same estimator of the ESS.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from timing import DATA, shared_problem, show, show_efficiency

import pdeinv
from pdeinv.results.diagnostics import diagnose


def contrasts(probes: np.ndarray) -> np.ndarray:
    """For each probe less the average of all: its mean, sd, standard error and bulk ESS."""
    entries = diagnose({"contrast": probes - probes.mean(axis=-1, keepdims=True)}).values()
    return np.array([[entry.mean, entry.sd, entry.mcse, entry.ess] for entry in entries]).T


def peer_rate(file: Path) -> float:
    """hIPPYlib's best rate, leaving out its set-up and warm-up."""
    peer, rates = np.load(file), []
    for index, step_size in enumerate(peer["step_size"]):
        ess, seconds = (
            contrasts(peer["draws"][index][None])[3].min(),
            peer["sampling_seconds"][index],
        )
        rates.append(ess / seconds)
        detail = f"ESS {ess:.0f} in {seconds:.0f} s, acceptance {peer['acceptance'][index]:.2f}"
        show(f"hIPPYlib's ESS a second, step size {step_size:g}", rates[-1], detail=detail)
    return max(rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--peer", type=Path)
    arguments = parser.parse_args()
    columns = ["x", "y", "map", "contrast_mean", "contrast_sd", "standard_error"]
    known = pdeinv.read_table(DATA / "subsurface" / "hippylib_posterior.csv", columns)
    peak = pdeinv.find_map(shared_problem("subsurface", {}).posterior).field.innermost
    gaps = peak.at(np.column_stack([known["x"], known["y"]])) - known["map"]
    show("largest gap to hIPPYlib's MAP point", np.abs(gaps).max(), "≤ 0.03")

    rates = []
    for seed in arguments.seeds:
        began = time.perf_counter()
        settings = {"sampler.type": "auto", "sampler.draws": arguments.draws, "sampler.seed": seed}
        run = shared_problem("subsurface", settings).sample(progress=False)
        seconds = time.perf_counter() - began
        mean, sd, error, ess = contrasts(run.traces["probe"])
        scores = (mean - known["contrast_mean"]) / np.hypot(error, known["standard_error"])
        show(
            f"seed {seed}: largest gap of a mean, in standard errors", np.abs(scores).max(), "≤ 3.5"
        )
        show(
            "  largest relative gap of an sd", np.abs(sd / known["contrast_sd"] - 1).max(), "≤ 0.2"
        )
        rates.append(ess.min() / seconds)
        detail = f"ESS {ess.min():.0f} in {seconds:.0f} s, {run.solves['forward']:,} forward solves"
        show("  ESS a second, set-up and warm-up included", rates[-1], detail=detail)
        show_efficiency(run, ess)
    if arguments.peer:
        show(
            "our median rate / hIPPYlib's best",
            np.median(rates) / peer_rate(arguments.peer),
            "≥ 50",
        )


if __name__ == "__main__":
    main()
