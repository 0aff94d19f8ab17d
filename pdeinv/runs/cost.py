"""Checking a problem before a long run, and estimating what the run will cost."""

import math
import resource
import sys
import textwrap
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdeinv.inference.gradient_check import GradientCheck, check_gradient
from pdeinv.inference.laplace import MAX_RANK
from pdeinv.inference.map_point import differentiable
from pdeinv.inference.nested_laplace import MOST_FITS, values_of
from pdeinv.inference.posterior import Posterior
from pdeinv.inference.prior_check import PriorCheck, check_prior
from pdeinv.inference.sketch import most_directions
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.streams import RandomStream
from pdeinv.results.text import duration
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.settings import Settings, check_trace_size
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.starts import initial_origin, starting_point
from pdeinv.samplers.warmup import noise_blocks

_TIMED_SECONDS, _LARGE = 0.5, 50_000
_SEARCH = 600  # gradients, for a best fit that is hard to find


@dataclass(frozen=True)
class CostEstimate:
    """`seconds` is a range, since warm-up settles HMC's trajectories and the screen's savings."""

    sampler: str
    unknowns: int
    steps: int
    gradient: GradientCheck | None
    solve_seconds: float
    seconds: tuple[float, float]
    memory_bytes: int
    open_ended: bool
    prior: PriorCheck

    @property
    def warnings(self) -> list[str]:
        """The doubts about the problem, each with its remedy."""
        return self.prior.warnings

    def __str__(self) -> str:
        times = " to ".join(dict.fromkeys(map(duration, self.seconds)))
        until = " It may converge sooner, or need more." * self.open_ended
        but = ", but mind the warnings" * bool(self.warnings)
        found = "".join(
            f"{textwrap.fill(line, 100, subsequent_indent='  ')}\n"
            for line in str(self.prior).splitlines()
        )
        return (
            f"The inputs are valid{but}. There are {self.unknowns:,} unknowns.\n{found}"
            f"Sampler: {self.sampler}.\n"
            f"{'There is no gradient to test.' if self.gradient is None else self.gradient}\n"
            f"Time: about {times}, for {self.steps:,} steps a chain at "
            f"{1000 * self.solve_seconds:.3g} ms a solve.{until}\n"
            f"Memory: about {self.memory_bytes / 1e6:,.0f} MB on all ranks together."
        )


def estimate_cost(posterior: Posterior, settings: Settings) -> CostEstimate:
    settings, world = settings.resolved(posterior), MPI.COMM_WORLD
    kernel, stream, theta = settings.sampler, RandomStream(0), posterior.complete(None)
    noise = starting_point(posterior, "prior", stream, 0, initial_origin(posterior))[0]
    width = len(Recorder(posterior, settings.probes, {}).row(posterior.evaluate(noise, theta)))
    check_trace_size(settings, width)
    gradient = None if posterior.missing_derivative else check_gradient(posterior)

    derivatives = settings.approximate or kernel.needs_gradient
    timed = differentiable(posterior) if derivatives else posterior
    count, began = 0, time.perf_counter()
    while posterior.comm.bcast(time.perf_counter() - began < _TIMED_SECONDS):
        stream.white_noise(posterior.noise)
        point = timed.evaluate(noise, theta, derivatives=derivatives)
        _ = point.gradient if derivatives else point.misfit
        count += 1
    solve = (time.perf_counter() - began) / count

    # Fewer draws on a large mesh: by its size and not by the clock, so that a check repeats
    prior = check_prior(posterior, draws=100 if posterior.noise.size < _LARGE else 30)
    groups = world.allreduce(int(posterior.comm.rank == 0))
    steps = settings.steps * -(-settings.chains // groups)
    costs = _of_first_look if settings.approximate else partial(_of_chains, kernel=kernel)
    least, most, vectors = costs(posterior, steps)

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    copies = groups if settings.approximate else settings.chains
    traces = settings.chains * width * settings.steps // settings.thin
    later = 8 * (copies * vectors * posterior.noise.size + traces)
    memory = world.allreduce(peak) + later
    sizes = posterior.noise.size, settings.steps
    seconds = solve * least, solve * most
    return CostEstimate(
        settings.title(), *sizes, gradient, solve, seconds, memory, settings.open_ended, prior
    )


def _of_chains(posterior: Posterior, steps: int, kernel: Kernel) -> tuple[float, float, int]:
    """The least and the most evaluations, and how many vectors the size of the noise are held."""
    blocks, scalars = len(noise_blocks(posterior, kernel)), len(posterior.hyperparameters)
    least, most = (steps * (blocks * cost + scalars * min(cost, 1)) for cost in kernel.cost)
    directions = min(MAX_RANK, posterior.noise.size) * (kernel.preconditioner != "none")
    return least, most, 30 + 2 * directions


def _of_first_look(posterior: Posterior, draws: int) -> tuple[float, float, int]:
    """The same. A draw needs no adjoint, but new values of a prior's hyperparameters cost more."""
    data = posterior.likelihood_adapter.data
    rank = min(most_directions(posterior.noise), posterior.noise.size)
    rank = rank if data is None else min(rank, np.size(data))
    fits = min(
        math.prod(len(values_of(h)) for h in posterior.hyperparameters if h.discrete), MOST_FITS
    )
    rounds = 3 if posterior.hyperparameters else 1
    each = 3 if posterior.prior_adapter.hyperparameters else 1
    return draws / 2, each * draws + fits * (_SEARCH + rounds * rank), 30 + 6 * rank
