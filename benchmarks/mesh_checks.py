"""The share of the checks for broken meshes in the set-up of a problem, by CPU time.

python benchmarks/mesh_checks.py [CELLS ...]

The set-up is `read_mesh` of an XDMF file, a Matérn prior and a Darcy model, before any solve.
"""

import itertools
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import meshio
import numpy as np

import pdeinv
from pdeinv import models, priors
from pdeinv.core.errors import ModelWarning
from pdeinv.fem.folds import notice_folded_cells
from pdeinv.fem.pieces import unanchored_part
from pdeinv.files.meshes.checks import check_cell_shapes, notice_coincident_nodes

CHECKS = check_cell_shapes, notice_coincident_nodes, notice_folded_cells, unanchored_part
LARGEST_SHARE = 0.1
LAYERS = 5


def grid(kind: str, cells: int) -> Any:
    if kind == "square":
        return pdeinv.rectangle((round((cells / 2) ** (1 / 2)),) * 2).gather()
    if kind == "cube":
        return pdeinv.box((round((cells / 6) ** (1 / 3)),) * 3).gather()
    side = round((cells / 6 / LAYERS) ** (1 / 2))
    return pdeinv.box((side, side, LAYERS), upper=(1, 1, 0.02)).gather()


def write(path: Path, kind: str, cells: int, shuffled: bool) -> None:
    """A grid of simplices, bent so that no side is flat and no cell lines up with the axes."""
    data, rng = grid(kind, cells), np.random.default_rng(0)
    points, nodes = data.points + 0.02 * np.sin(6 * np.roll(data.points, 1, axis=1)), data.cells
    if shuffled:
        order = rng.permutation(len(points))
        points, nodes = points[order], rng.permutation(np.argsort(order)[nodes])
    meshio.write(path, meshio.Mesh(points, [(data.cell_type, nodes)]), compression=None)


def measure(path: Path) -> tuple[int, float, float]:
    """The number of cells, and the CPU seconds of the set-up and of the checks within it."""
    spent = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.process_time()
            result = check(*arguments)
            spent.append(time.process_time() - start)
            return result

        return call

    read_mesh, matern, darcy = pdeinv.read_mesh, priors.Matern, models.Darcy  # loads them
    with ExitStack() as patches:
        for (name, module), check in itertools.product(list(sys.modules.items()), CHECKS):
            if name.startswith("pdeinv.") and vars(module).get(check.__name__) is check:
                patches.enter_context(mock.patch.object(module, check.__name__, timed(check)))
        start = time.process_time()
        mesh = read_mesh(path)
        matern(mesh, tau=300.0)
        darcy(mesh, mesh.cells.points[:10], source=1.0)
        whole = time.process_time() - start
    if len(spent) != len(CHECKS):
        raise SystemExit(f"{len(spent)} checks ran, not {len(CHECKS)}.")
    return mesh.cell_count, whole, sum(spent)


def main() -> None:
    sizes = [int(float(size)) for size in sys.argv[1:]] or [10**5, 10**6]
    print(f"{'mesh':<8}{'numbering':<10}{'cells':>10}{'set-up s':>10}{'checks s':>10}{'share':>8}")
    warnings.simplefilter("ignore", ModelWarning)  # the prior's length does not change its cost
    shares = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.xdmf")
        for kind in "square", "cube", "slab":
            write(path, kind, 500, False)
            measure(path)  # compiles the forms
            for shuffled, size in itertools.product((False, True), sizes):
                write(path, kind, size, shuffled)
                cells, whole, checks = measure(path)
                print(
                    f"{kind:<8}{'shuffled' if shuffled else 'in order':<10}{cells:>10,}"
                    f"{whole:>10.2f}{checks:>10.2f}{checks / whole:>8.1%}",
                    flush=True,
                )
                shares += [checks / whole] * (size >= 10**6)
    if max(shares, default=0) >= LARGEST_SHARE:
        raise SystemExit("The checks took a tenth of the set-up or more.")


if __name__ == "__main__":
    main()
