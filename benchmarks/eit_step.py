"""An EIT step at the paper's size, against one baseline solve for each of its 15 patterns.

A step is a whole pCN move of one Gibbs block of the deep prior in demos/eit.py.
"""

import math
import runpy
from collections.abc import Callable

import numpy as np
from timing import ROOT, baseline, in_turns, show

import pdeinv
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.streams import RandomStream

PATTERNS, STEP_SIZE = 15, 0.02


def pcn_move(posterior: pdeinv.Posterior, block: str) -> Callable[[], None]:
    layout, stream = posterior.noise, RandomStream(seed=1)
    noise = stream.white_noise(layout)
    misfit = posterior.evaluate(noise, {}).misfit

    def move() -> None:
        nonlocal noise, misfit
        proposal, index = noise.copy(), layout.index(block)
        proposal[index] *= math.sqrt(1 - STEP_SIZE**2)
        proposal[index] += STEP_SIZE * stream.white_noise(layout, block)
        proposed = posterior.evaluate(proposal, {}).misfit
        if math.log(stream.shared().random()) < misfit - proposed:
            noise, misfit = proposal, proposed

    return move


def against_baseline() -> None:
    demo = runpy.run_path(str(ROOT / "demos" / "eit.py"))
    prior, model = demo["build"](*demo["PAPER_SIZE"][:2], MPI.COMM_SELF)
    data = model.evaluate(np.ones(model.mesh.cell_count))
    likelihood = pdeinv.likelihoods.Gaussian(model, data, sd=demo["NOISE_SD"])
    posterior = pdeinv.Posterior(prior, likelihood)
    times = in_turns(
        {
            "baseline": baseline(model.mesh),
            "conductivity": pcn_move(posterior, "field"),
            "length scale": pcn_move(posterior, "tau"),
        }
    )
    rival = PATTERNS * times.pop("baseline")
    for name, seconds in times.items():
        detail = f"{1e3 * seconds:.0f} ms against {1e3 * rival:.0f} ms"
        show(f"15 baselines / EIT move of the {name}", rival / seconds, "≥ 10", detail)
