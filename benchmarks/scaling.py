"""How a step's time and memory grow with the mesh, and fall with the ranks.

Each case runs in processes of its own: `python scaling.py DIM CELLS CHAINS STEPS` is one.
"""

import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from timing import facies, pcn_chain, show

import pdeinv
from pdeinv.parallel.backend import MPI, PETSc
from pdeinv.parallel.ranks import sum_over

MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


def _peak_bytes() -> int:
    return 1024 * MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def _communication(step: Any) -> dict[str, float]:
    """What PETSc logs of one step, and the sums that pdeinv takes itself."""
    PETSc.Log.begin()
    event, own = PETSc.Log.Event("step"), []
    sys.setprofile(
        lambda frame, kind, _: own.append(kind == "call" and frame.f_code is sum_over.__code__)
    )
    with event:
        step()
    sys.setprofile(None)
    info = event.getPerfInfo()
    return {"reductions": info["numReductions"] + sum(own), "messages": info["numMessages"]}


def _case(dim: int, cells: int, chains: int, steps: int) -> None:
    world, imports = MPI.COMM_WORLD, _peak_bytes()
    shape = pdeinv.rectangle if dim == 2 else pdeinv.box
    chain = pcn_chain(facies(shape((cells,) * dim, comm=pdeinv.split_ranks(chains))), warmup=1)
    times = []
    for _ in range(steps):
        began = time.perf_counter()
        chain.advance()
        times.append(time.perf_counter() - began)
    chain.snapshot()  # a checkpoint's copies count towards the memory
    result = {
        "seconds": world.allreduce(float(np.median(times)), op=MPI.MAX),
        "bytes": _peak_bytes(),
        "imports": imports,
        **_communication(chain.advance),
    }
    if world.rank == 0:
        print(json.dumps(result))


def measure(dim: int, cells: int, steps: int, ranks: int = 1, chains: int = 1) -> dict[str, float]:
    command = [sys.executable, __file__, *map(str, (dim, cells, chains, steps))]
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    output = subprocess.run(launcher + command, check=True, stdout=subprocess.PIPE, timeout=1800)
    return json.loads(output.stdout)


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
    one, two = measure(2, 512, 25), measure(2, 512, 25, ranks=2)
    detail = f"{1e3 * two['seconds']:.0f} ms against {1e3 * one['seconds']:.0f} ms"
    show(
        "speed-up of one chain on two ranks, 512²", one["seconds"] / two["seconds"], "≥ 1.5", detail
    )
    show("  reductions in a step", two["reductions"])
    show("  messages between neighbours in a step", two["messages"])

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
