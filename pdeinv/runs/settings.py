"""The settings of a run, checked, and as they are stored."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

from pdeinv.core.arrays import finite_array, finite_number, positive_number, whole_number
from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.core.limits import check_limit
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.backend import MPI
from pdeinv.samplers.auto import Auto, usual_start
from pdeinv.samplers.first_look import Laplace, LaplaceSampler, SharedFit
from pdeinv.samplers.gibbs import GibbsSampler, check_kernel
from pdeinv.samplers.guided import GuidedHMC
from pdeinv.samplers.hmc import HMC
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.mala import MALA
from pdeinv.samplers.pcn import PCN
from pdeinv.samplers.starts import STARTS, Origin, distant_origin, initial_origin

SAMPLERS: dict[str, type] = {
    "auto": Auto,
    "pcn": PCN,
    "mala": MALA,
    "hmc": HMC,
    "guided_hmc": GuidedHMC,
    "laplace": Laplace,
}
_GIVEN = "given"
CHECKPOINT_SECONDS = 300.0
KEEP_DRAWS, KEEP_MEGABYTES = 1000, 500.0
_USUAL_CHAINS = 4
_MEANT_FOR_CHAINS = 4000  # draws in all

type ChainSampler = GibbsSampler | LaplaceSampler


@dataclass(frozen=True)
class Settings:
    """See `sample`. None stands for what `resolved` chooses once the posterior is known."""

    sampler: Any
    draws: Any
    warmup: Any
    seed: Any
    chains: Any
    thin: int
    start: Any
    probes: Any
    checkpoint_seconds: float
    max_seconds: float | None = None
    keep_draws: int = KEEP_DRAWS
    keep_megabytes: float = KEEP_MEGABYTES

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, Auto | Kernel | Laplace):
            raise InputError(f"sampler must be such as samplers.PCN(), not {self.sampler!r}.")
        if isinstance(self.draws, str) and not self.open_ended:
            raise InputError(f'draws must be a whole number or "auto", not {self.draws!r}.')
        if self.chains is None:
            object.__setattr__(self, "chains", _USUAL_CHAINS if self.open_ended else 1)
        if self.max_seconds is not None:
            positive_number("max_seconds", self.max_seconds)
        counts = {"warmup": 0, "seed": 0, "chains": 1, "thin": 1}
        for name, least in (counts if self.open_ended else {"draws": 1, **counts}).items():
            if (value := getattr(self, name)) is not None or name == "thin":
                object.__setattr__(self, name, whole_number(name, value, least))
        object.__setattr__(self, "keep_draws", whole_number("keep_draws", self.keep_draws, 0))
        positive_number("keep_megabytes", self.keep_megabytes)
        if (self.seed or 0) >= 2**63:
            raise InputError(f"seed must be below 2^63, not {self.seed}.")
        if isinstance(self.start, str) and self.start not in STARTS:
            raise unknown_name("start", self.start, STARTS)
        if (seconds := finite_number("checkpoint_seconds", self.checkpoint_seconds)) < 0:
            raise InputError(f"checkpoint_seconds must not be negative, but is {seconds:g}.")
        if self.approximate:  # its draws are independent, and have nothing to converge to
            draws = self._first_look if self.open_ended else self.draws or self._first_look
            for name, value in {"draws": draws, "warmup": 0, "thin": 1}.items():
                object.__setattr__(self, name, value)
        check_trace_size(self, 2)  # a probe and the misfit at least; refused before any set-up

    @property
    def open_ended(self) -> bool:
        """Whether the run goes on until it has converged."""
        return isinstance(self.draws, str) and self.draws == "auto"

    @property
    def approximate(self) -> bool:
        return isinstance(self.sampler, Laplace)

    @property
    def _first_look(self) -> int:
        return -(-Laplace.usual_draws // self.chains)

    def shortened(self) -> Settings:
        """Without a number of draws that a problem file gives for a chain, if this is none."""
        if not self.approximate or self.chains * self.draws <= _MEANT_FOR_CHAINS:
            return self
        notice(
            f"draws = {self.draws:,} suits a chain. The Laplace approximation's draws are "
            f"independent, so a run begins with {Laplace.usual_draws:,} in all: resume it for more."
        )
        return replace(self, draws=None)

    def seeded(self, comm: Any) -> Settings:
        """With a seed drawn at random if there is none."""
        return (
            replace(self, seed=comm.bcast(secrets.randbelow(2**31))) if self.seed is None else self
        )

    def resolved(self, posterior: Posterior) -> Settings:
        if not isinstance(start := self.start, str | None):
            start = posterior.noise.space.whole(posterior.noise.local(start))
            finite_array("start", start)
        if self.approximate:
            self.sampler.check(posterior)
            return replace(self, start="map" if isinstance(start, str | None) else start)
        kernel = self.sampler.choose(posterior) if isinstance(self.sampler, Auto) else self.sampler
        check_kernel(posterior, kernel)
        draws = self.draws or kernel.usual_draws
        start = usual_start(posterior, kernel, self.open_ended) if start is None else start
        warmup = self.warmup
        if warmup is None:
            warmup = kernel.usual_warmup if self.open_ended else max(draws * self.thin // 4, 300)
        # A count that was meant for pCN would cost a hundred times as many solves here.
        sharp = kernel.needs_gradient and posterior.missing_derivative is not None
        guided = sharp and isinstance(self.sampler, Auto)
        if guided and self.open_ended and warmup > kernel.usual_warmup:
            if MPI.COMM_WORLD.rank == 0:
                notice(
                    f"warmup is cut from {warmup:,} to {kernel.usual_warmup} steps, since on a "
                    "level set each is a long trajectory. It lengthens itself if it must."
                )
            warmup = kernel.usual_warmup
        return replace(self, sampler=kernel, draws=draws, warmup=warmup, start=start)

    @property
    def steps(self) -> int:
        """Of a chain. If the number of draws is open, those of a usual run."""
        draws = self.sampler.usual_draws if self.open_ended else self.draws
        return self.warmup + draws * self.thin

    def chain_samplers(
        self, posterior: Posterior, numbers: Iterable[int]
    ) -> dict[int, ChainSampler]:
        """What moves each of these chains, which share their ranks."""
        if self.approximate:
            shared = SharedFit(posterior, self.start)
            return {n: LaplaceSampler(shared, self.seed, n, self.chains) for n in numbers}
        return {
            n: GibbsSampler(posterior, self.sampler, self.warmup, self.seed, n) for n in numbers
        }

    def origin(self, posterior: Posterior, chain: int) -> Origin:
        """What a chain's start is sought from."""
        if self.approximate or not (self.open_ended or self.sampler.explores) or self.chains == 1:
            return initial_origin(posterior)
        origin = distant_origin(posterior, self.seed, chain, self.chains)
        return origin if self.open_ended else initial_origin(posterior)._replace(draw=origin.draw)

    def title(self) -> str:
        """The sampler in words."""
        kernel = self.sampler
        words = kernel.title
        if self.approximate:
            return words
        if kernel.preconditioner == "averaged":
            words += " about the curvature averaged over warm-up"
        elif kernel.preconditioner != "none":
            words += " about a low-rank Laplace approximation"
        if kernel.preconditioner == "learned":
            words += " that warm-up corrects"
        if kernel.delayed_acceptance:
            words += ", screened by a coarse model"
        start = STARTS[self.start] if isinstance(self.start, str) else "the given noise"
        return f"{words}, from {start}"

    def stored(self) -> dict[str, Any]:
        """For JSON. A start that is an array, and a user's own kernel, are only named."""
        kind = type(self.sampler)
        name = next((name for name, known in SAMPLERS.items() if known is kind), None)
        sampler = {"type": name, **asdict(self.sampler)} if name else {"class": kind.__name__}
        start = self.start if isinstance(self.start, str | None) else _GIVEN
        stored = {**vars(self), "sampler": sampler, "start": start}
        if self.max_seconds is None:
            del stored["max_seconds"]
        return stored

    @classmethod
    def from_stored(cls, stored: dict[str, Any], start: Any, kernel: Kernel | None) -> Settings:
        options = dict(stored["sampler"])
        if "class" not in options:
            if kernel is not None:
                raise InputError(
                    "A run keeps its sampler; only a kernel of your own is given again."
                )
            kernel = SAMPLERS[options.pop("type")](**options)
        elif type(kernel).__name__ != options["class"]:
            raise InputError(
                f"The run used a kernel of your own: give its {options['class']} again."
            )
        start = start if stored["start"] == _GIVEN else stored["start"]
        return cls(**{**stored, "sampler": kernel, "start": start})


def check_trace_size(settings: Settings, width: int) -> None:
    draws = 1 if settings.open_ended else settings.draws or 1
    rows = settings.chains * (draws + (settings.warmup or 0) // settings.thin)
    check_limit("STORED_VALUES", rows * width, "The number of values in the traces")
