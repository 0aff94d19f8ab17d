"""What the paper's experiments share: their options, and where results go."""

import argparse
import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pdeinv.parallel.backend import MPI


def parse(parser: argparse.ArgumentParser, **sizes: tuple[Any, Any, str]) -> argparse.Namespace:
    """Each size is an option, given as its usual value, the paper's, and its meaning."""
    parser.add_argument("--paper-size", action="store_true", help="take the paper's sizes")
    parser.add_argument("--seed", type=int, default=0, help="of the data and the chains")
    parser.add_argument("--out", type=Path, default=Path("results/paper"), help="for the figure")
    for name, (usual, paper, meaning) in sizes.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=int,
            nargs="+" if isinstance(usual, list) else None,
            help=f"{meaning} ({usual}; at the paper's size {paper})",
        )
    options = parser.parse_args()
    for name, (usual, paper, _) in sizes.items():
        if getattr(options, name) is None:
            setattr(options, name, paper if options.paper_size else usual)
    return options


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def save(figure: Figure, path: Path) -> None:
    if MPI.COMM_WORLD.rank == 0:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=100)
    say(f"Wrote {path} after {os.times().user + os.times().system:.0f} s of CPU.")
