"""`sample`: from a posterior to a `Run`."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Literal

from pdeinv.core.arrays import finite_array
from pdeinv.core.errors import InputError
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.backend import MPI
from pdeinv.runs.execution import run_chains
from pdeinv.runs.run import Run
from pdeinv.runs.settings import CHECKPOINT_SECONDS, Settings
from pdeinv.runs.store import new_store
from pdeinv.samplers.auto import Auto
from pdeinv.samplers.kernel import Kernel


def sample(
    posterior: Posterior,
    sampler: Kernel | Auto | None = None,
    *,
    draws: int | Literal["auto"] | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    thin: int = 1,
    start: Any = None,
    probes: Any = None,
    quantities: Mapping[str, Any] | None = None,
    truth: Any = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    max_seconds: float | None = None,
    progress: bool = True,
    comm: MPI.Intracomm | None = None,
) -> Run:
    """Draw from a posterior. Every rank calls this, and gets the whole result.

    Args:
        sampler: By default `samplers.Auto()`.
        draws: For each chain, or "auto" to start the chains far apart and go on until they have
            converged. By default 1,000 with HMC and 20,000 with other kernels.
        warmup: Steps that adapt the sampler first. By default a quarter as many, or 300. With
            draws="auto" it lengthens itself if it must.
        seed: By default a random one, which the run records.
        chains: By default one, or four with draws="auto". They run side by side if
            the mesh is built on `split_ranks(chains)`.
        thin: Steps for each stored draw. The fields' statistics use every step.
        start: "prior", "zero", "map", "fitted_draw", or white noise. By default a prior draw,
            which is first fitted to the data if the kernel is preconditioned.
        probes: Points at which every draw of the latent field is kept. By default, a few.
        quantities: What else to keep of each draw: by name, a function of the whole coefficient
            in natural order, or a model.
        truth: For pictures only: the true coefficient as a `Field`, a function of coordinates
            or an array, or a dict of such by field name and of numbers by hyperparameter name.
        out: A folder for checkpoints and results. Without one, nothing is stored.
        force: Replace a run that is already in `out`.
        checkpoint_seconds: The time between checkpoints; 0 for one after every step.
        max_seconds: Stop after about this long, and return the run as it stands. It can be resumed.
        progress: Print the choice of sampler, the progress and a summary.
        comm: All the ranks that take part. By default, all there are.

    Returns:
        The results. `converged` and `warnings` say whether to trust them.
    """
    world = comm or MPI.COMM_WORLD
    if not isinstance(posterior, Posterior):
        raise InputError(f"sample needs a pdeinv.Posterior, not {type(posterior).__name__}.")
    points = None if probes is None else finite_array("probes", probes).tolist()
    counts, seconds = (draws, warmup, seed, chains, thin), (checkpoint_seconds, max_seconds)
    settings = Settings(sampler or Auto(), *counts, start, points, *seconds).seeded(world)
    with new_store(world, out, force) as store:
        return run_chains(
            posterior, settings, store, quantities=quantities, truth=truth, progress=progress
        )
