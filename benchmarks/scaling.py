"""How a step's time and memory grow with the mesh, and fall with the ranks.

Each case runs in processes of its own: `python scaling.py DIM CELLS STEPS` is one.
"""

import ctypes
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from timing import facies, pcn_chain, show

import pdeinv
from pdeinv.parallel.backend import MPI, PETSc

MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
MPICC = shutil.which("mpicc", path=Path(sys.executable).parent) or "mpicc"


def _peak_bytes() -> int:
    return 1024 * MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def _communication(step: Callable[[], object]) -> dict[str, float]:
    """Of one step. Collectives are counted only if `collectives.c` is preloaded."""
    if not hasattr(process := ctypes.CDLL(None), "collectives"):
        return {}
    PETSc.Log.begin()
    event, counter = PETSc.Log.Event("step"), ctypes.c_long.in_dll(process, "collectives")
    with event:
        before = counter.value
        step()
        collectives = counter.value - before
    return {
        "collective operations": collectives,
        "multigrid cycles": PETSc.Log.Event("PCApply").getPerfInfo()["count"],
        "messages to neighbours": event.getPerfInfo()["numMessages"],
    }


def _case(dim: int, cells: int, steps: int) -> None:
    world, imports = MPI.COMM_WORLD, _peak_bytes()
    shape = pdeinv.rectangle if dim == 2 else pdeinv.box
    chain = pcn_chain(facies(shape((cells,) * dim)), warmup=1)
    times = []
    for _ in range(steps):
        began = time.perf_counter()
        chain.advance()
        times.append(time.perf_counter() - began)
    chain.checkpoint()  # a checkpoint's copies count towards the memory
    result = {
        "seconds": world.allreduce(float(np.median(times)), op=MPI.MAX),
        "bytes": _peak_bytes(),
        "imports": imports,
        "communication": _communication(chain.advance),
    }
    if world.rank == 0:
        print(json.dumps(result))


def measure(dim: int, cells: int, steps: int, *launcher: str) -> dict[str, Any]:
    command = [*launcher, sys.executable, __file__, *map(str, (dim, cells, steps))]
    return json.loads(subprocess.check_output(command, timeout=1800))


def ten_times_the_cells() -> None:
    for dim, sizes, power in [(2, (160, 512), "²"), (3, (22, 48), "³")]:
        small, large = measure(dim, sizes[0], 150), measure(dim, sizes[1], 20)
        name = f"{sizes[1]}{power} / {sizes[0]}{power}"
        detail = f"{1e3 * large['seconds']:.0f} ms against {1e3 * small['seconds']:.1f} ms"
        show(f"time of a step, {name}", large["seconds"] / small["seconds"], "≤ 14", detail)
        used = [case["bytes"] - case["imports"] for case in (small, large)]
        detail = f"{used[1] / 1e6:.0f} MB against {used[0] / 1e6:.0f} MB"
        show(f"peak memory less the imports, {name}", used[1] / used[0], "≤ 11", detail)


def two_ranks() -> None:
    one = measure(2, 512, 25)
    with tempfile.TemporaryDirectory() as folder:
        source, counter = Path(__file__).with_name("collectives.c"), Path(folder, "collectives.so")
        subprocess.run([MPICC, "-shared", "-fPIC", source, "-o", counter], check=True, timeout=300)
        two = measure(2, 512, 25, MPIRUN, "-n", "2", "env", f"LD_PRELOAD={counter}")
    detail = f"{1e3 * two['seconds']:.0f} ms against {1e3 * one['seconds']:.0f} ms"
    show(
        "speed-up of one chain on two ranks, 512²", one["seconds"] / two["seconds"], "≥ 1.5", detail
    )
    for what, count in two["communication"].items():
        show(f"  {what} in a step", count)

    # Through `sample`, so that the groups' keeping in touch is counted.
    seconds = []
    for launcher in ([], [MPIRUN, "-n", "2"]):
        command = [*launcher, sys.executable, __file__]
        seconds.append(float(subprocess.check_output(command, timeout=600)))
    show("speed-up of two chains on two ranks, 64²", seconds[0] / seconds[1], "≥ 1.85")


def _two_chains() -> None:
    posterior = facies(pdeinv.rectangle((64, 64), comm=pdeinv.split_ranks(2)))
    kernel = pdeinv.samplers.PCN()
    run = pdeinv.sample(posterior, kernel, draws=3000, warmup=300, chains=2, seed=1, progress=False)
    if MPI.COMM_WORLD.rank == 0:
        print(run.seconds["warmup"] + run.seconds["sampling"])


def a_million_unknowns() -> None:
    for dim, cells, name, target in [(2, 1000, "1000²", "≤ 3"), (3, 99, "99³", "≤ 8")]:
        case = measure(dim, cells, 4)
        show(
            f"peak memory in GB, {name}",
            case["bytes"] / 1e9,
            target,
            f"{case['seconds']:.2f} s a step",
        )


if __name__ == "__main__":
    _case(*map(int, sys.argv[1:])) if sys.argv[1:] else _two_chains()
