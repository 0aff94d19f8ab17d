"""Checking a problem before a long run, and estimating what the run will cost."""

import resource
import sys
import textwrap
import time
from dataclasses import dataclass

from pdeinv.inference.gradient_check import GradientCheck, check_gradient
from pdeinv.inference.laplace import MAX_RANK
from pdeinv.inference.map_point import differentiable
from pdeinv.inference.posterior import Posterior
from pdeinv.inference.prior_check import PriorCheck, check_prior
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.streams import RandomStream
from pdeinv.results.text import duration
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.settings import Settings, check_trace_size
from pdeinv.samplers.starts import initial_origin, starting_point
from pdeinv.samplers.warmup import noise_blocks

_TIMED_SECONDS, _LARGE = 0.5, 50_000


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

    timed = differentiable(posterior) if kernel.needs_gradient else posterior
    count, began = 0, time.perf_counter()
    while posterior.comm.bcast(time.perf_counter() - began < _TIMED_SECONDS):
        stream.white_noise(posterior.noise)
        point = timed.evaluate(noise, theta, derivatives=kernel.needs_gradient)
        _ = point.gradient if kernel.needs_gradient else point.misfit
        count += 1
    solve = (time.perf_counter() - began) / count

    # Fewer draws on a large mesh: by its size and not by the clock, so that a check repeats
    prior = check_prior(posterior, draws=100 if posterior.noise.size < _LARGE else 30)
    groups = world.allreduce(int(posterior.comm.rank == 0))
    unit = solve * settings.steps * -(-settings.chains // groups)
    blocks, scalars = len(noise_blocks(posterior, kernel)), len(posterior.hyperparameters)
    least, most = (unit * (blocks * cost + scalars * min(cost, 1)) for cost in kernel.cost)

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    vectors = 30 + 2 * min(MAX_RANK, posterior.noise.size) * (kernel.preconditioner != "none")
    later = (
        8
        * settings.chains
        * (vectors * posterior.noise.size + width * settings.steps // settings.thin)
    )
    memory = world.allreduce(peak) + later
    sizes = posterior.noise.size, settings.steps
    return CostEstimate(
        settings.title(), *sizes, gradient, solve, (least, most), memory, settings.open_ended, prior
    )
