"""All the speed figures of docs/benchmarks.md, as ratios within one run. Use an idle machine."""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import eit_step
import scaling
import step_cost


def script(name: str) -> None:
    subprocess.run([sys.executable, str(Path(__file__).with_name(name))], check=True, timeout=1800)


PARTS = {
    "step": step_cost.against_baseline,
    "gradient": step_cost.gradient,
    "tau": step_cost.hyperparameter_move,
    "accuracy": step_cost.accuracy,
    "start": step_cost.start_up,
    "eit": eit_step.against_baseline,
    "ufl": partial(script, "ufl_darcy.py"),
    "size": scaling.ten_times_the_cells,
    "ranks": scaling.two_ranks,
    "million": scaling.a_million_unknowns,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"There is no part '{unknown[0]}'.")
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main()
