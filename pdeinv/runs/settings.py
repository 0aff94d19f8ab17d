"""The settings of a run, checked, and as they are stored."""

from __future__ import annotations

import secrets
from dataclasses import asdict, dataclass, replace
from typing import Any

from pdeinv.arrays import finite_array, finite_number, whole_number
from pdeinv.errors import InputError, unknown_name
from pdeinv.limits import check_limit
from pdeinv.posterior import Posterior
from pdeinv.samplers.auto import Auto, usual_start
from pdeinv.samplers.gibbs import check_kernel
from pdeinv.samplers.hmc import HMC
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.mala import MALA
from pdeinv.samplers.pcn import PCN
from pdeinv.samplers.starts import STARTS

SAMPLERS: dict[str, type] = {"auto": Auto, "pcn": PCN, "mala": MALA, "hmc": HMC}
_GIVEN = "given"
CHECKPOINT_SECONDS = 300.0


@dataclass(frozen=True)
class Settings:
    """See `sample`. None stands for what `resolved` chooses once the posterior is known."""

    sampler: Any
    draws: Any
    warmup: Any
    seed: Any
    chains: int
    thin: int
    start: Any
    probes: Any
    checkpoint_seconds: float

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, Auto | Kernel):
            raise InputError(f"sampler must be such as samplers.PCN(), not {self.sampler!r}.")
        for name, least in {"draws": 1, "warmup": 0, "seed": 0, "chains": 1, "thin": 1}.items():
            if (value := getattr(self, name)) is not None or name in ("chains", "thin"):
                object.__setattr__(self, name, whole_number(name, value, least))
        if (self.seed or 0) >= 2**63:
            raise InputError(f"seed must be below 2^63, not {self.seed}.")
        if isinstance(self.start, str) and self.start not in STARTS:
            raise unknown_name("start", self.start, STARTS)
        if (seconds := finite_number("checkpoint_seconds", self.checkpoint_seconds)) < 0:
            raise InputError(f"checkpoint_seconds must not be negative, but is {seconds:g}.")
        check_trace_size(self, 2)  # a probe and the misfit at least; refused before any set-up

    def seeded(self, comm: Any) -> Settings:
        """With a seed drawn at random if there is none."""
        return (
            replace(self, seed=comm.bcast(secrets.randbelow(2**31))) if self.seed is None else self
        )

    def resolved(self, posterior: Posterior) -> Settings:
        kernel = self.sampler.choose(posterior) if isinstance(self.sampler, Auto) else self.sampler
        check_kernel(posterior, kernel)
        draws = self.draws or kernel.usual_draws
        start = usual_start(posterior, kernel) if self.start is None else self.start
        if not isinstance(start, str):
            start = posterior.noise.space.whole(posterior.noise.local(start))
            finite_array("start", start)
        warmup = max(draws * self.thin // 4, 300) if self.warmup is None else self.warmup
        return replace(self, sampler=kernel, draws=draws, warmup=warmup, start=start)

    @property
    def steps(self) -> int:
        return self.warmup + self.draws * self.thin

    def title(self) -> str:
        """The sampler in words."""
        kernel = self.sampler
        words = kernel.title
        if kernel.preconditioner != "none":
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
        return {**vars(self), "sampler": sampler, "start": start}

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
    rows = settings.chains * ((settings.draws or 1) + (settings.warmup or 0) // settings.thin)
    check_limit("STORED_VALUES", rows * width, "The number of values in the traces")
