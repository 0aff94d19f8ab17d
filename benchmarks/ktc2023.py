"""Scores of demos/ktc2023.toml on the challenge's training targets, or on simulated ones.

Each case goes through `pdeinv run` and `pdeinv export` in processes of its own, which are given
the data and the reference, both cut down to the case's level, and never the truth.
"""

import argparse
import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ktc2023_score import CONDUCTIVE, PIXELS, RESISTIVE, at_level, labels, score
from scipy.io import loadmat, savemat

import pdeinv
from pdeinv.core.arrays import Array

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PDEINV_DATA", ROOT.parent / "shared" / "data")) / "ktc2023"
BINS = [0.0, 0.02, 0.2, 0.4, 0.6, 0.8, 0.98, 1.01]


class Case(NamedTuple):
    target: str
    level: int
    voltages: Array
    truth: Array


class Outcome(NamedTuple):
    found: Array
    probability: Array
    seconds: float
    megabytes: float


def command(*arguments: Any) -> Any:
    """Run pdeinv on one thread, and return what it used."""
    line = [sys.executable, "-m", "pdeinv", *map(str, arguments)]
    process = subprocess.Popen(line, env=os.environ | {"OMP_NUM_THREADS": "1"})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(line)}")
    return usage


def invert(case: Case, reference: Any, seed: int, options: argparse.Namespace) -> Outcome:
    folder = options.out / f"{case.target}_level{case.level}_seed{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    settings = [f"sampler.seed={seed}", *options.set]
    for key, voltages in (("file", case.voltages), ("reference", reference.voltages)):
        kept = at_level(voltages, reference.injections, case.level).reshape(-1, 1)
        variables = {"Inj": reference.injections, "Mpat": reference.measurements, "Uel": kept}
        savemat(folder / f"{key}.mat", variables)
        settings.append(f"data.{key}={folder / key}.mat")
    run, file = folder / "run", folder / "images.npz"
    overrides = [f"--set={setting}" for setting in settings]
    usages = [
        command("run", ROOT / "demos/ktc2023.toml", *overrides, "--out", run, "--force", "--quiet"),
        command("export", run, "--grid", PIXELS, "--out", file),
    ]
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in usages)
    with np.load(file) as images:
        found, probability = labels(images["estimate"]), images["probability"]
    outcome = Outcome(found, probability, seconds, max(u.ru_maxrss for u in usages) / 1024)
    print(f"{folder.name}: {score(found, case.truth):.3f} in {seconds:.0f} s", flush=True)
    return outcome


def cases_for(options: argparse.Namespace, reference: Any) -> list[Case]:
    if options.simulated:
        from ktc2023_simulated import Tank

        tank, levels = Tank(reference), options.levels
        return [
            Case(f"simulated{k}", levels[k % len(levels)], *tank.target(k, PIXELS))
            for k in range(options.simulated)
        ]
    return [
        Case(
            f"target{k}",
            level,
            pdeinv.read_eit(DATA / f"data{k}.mat").voltages,
            loadmat(DATA / f"true{k}.mat")["truth"],
        )
        for level in options.levels
        for k in options.targets
    ]


def print_calibration(cases: list[Case], outcomes: list[Outcome]) -> None:
    """Among the pixels given about the same probability of a class, the share that are of it."""
    said = np.array([outcome.probability[[0, 2]] for outcome in outcomes])
    true = np.array([[case.truth == RESISTIVE, case.truth == CONDUCTIVE] for case in cases])
    print("probability   mean  true share  pixels")
    for low, high in itertools.pairwise(BINS):
        if (among := (said >= low) & (said < high)).any():
            row = f"{said[among].mean():6.3f}  {true[among].mean():10.3f}  {among.sum()}"
            print(f"{low:.2f} to {min(high, 1):.2f} {row}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--levels", type=int, nargs="+", default=list(range(1, 8)))
    parser.add_argument(
        "--simulated", type=int, metavar="N", help="N targets, at the levels in turn"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[1], help="several are compared")
    parser.add_argument("--set", action="append", default=[], help="as for pdeinv run")
    parser.add_argument("--jobs", type=int, default=1, help="cases side by side")
    parser.add_argument("--out", type=Path, default=Path("results/ktc2023"))
    options = parser.parse_args()
    reference = pdeinv.read_eit(DATA / "ref.mat")
    cases, by_seed = cases_for(options, reference), []
    for seed in options.seeds:
        with ThreadPoolExecutor(options.jobs) as pool:
            jobs = [pool.submit(invert, case, reference, seed, options) for case in cases]
        by_seed.append(outcomes := [job.result() for job in jobs])
        scores = np.array([score(o.found, c.truth) for o, c in zip(outcomes, cases, strict=True)])
        for level in options.levels:
            if len(own := scores[[case.level == level for case in cases]]):
                print(
                    f"level {level}: {'  '.join(f'{s:.3f}' for s in own)}   mean {own.mean():.3f}"
                )
        seconds, memory = [o.seconds for o in outcomes], max(o.megabytes for o in outcomes)
        print(f"Mean score {scores.mean():.3f} with seed {seed}.", end=" ")
        print(
            f"CPU {np.mean(seconds):.0f} s a case, up to {max(seconds):.0f} s and {memory:.0f} MB."
        )
        print_calibration(cases, outcomes)
    for seed, outcomes in zip(options.seeds[1:], by_seed[1:], strict=True):
        pairs = [score(a.found, b.found) for a, b in zip(by_seed[0], outcomes, strict=True)]
        print(f"Seed {seed} against the first: {np.mean(pairs):.3f}, at worst {min(pairs):.3f}.")


if __name__ == "__main__":
    main()
