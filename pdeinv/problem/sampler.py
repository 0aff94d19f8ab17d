"""The [sampler] and [output] tables."""

from dataclasses import fields
from typing import Annotated, Any

from pdeinv.core.errors import InputError, unknown_name
from pdeinv.problem.section import Resolver, Section, checked_by
from pdeinv.problem.tables import InputTable, RowsOrTable
from pdeinv.runs.settings import CHECKPOINT_SECONDS, SAMPLERS, Settings

_OPTIONS = (
    "step_size",
    "target_acceptance",
    "preconditioner",
    "leapfrog_steps",
    "delayed_acceptance",
)


def _parse_draws(value: Any, resolve: Resolver) -> int | str:
    if value != "auto" and (isinstance(value, bool) or not isinstance(value, int)):
        raise InputError(f'Expected a valid integer, not {value!r}. It may also be "auto".')
    return value


class Output(Section):
    probes: RowsOrTable = None
    truth: InputTable | None = None
    checkpoint_seconds: float | None = None
    keep_draws: int | None = None
    keep_megabytes: float | None = None


class Sampler(Section):
    type: str = "auto"
    draws: Annotated[Any, checked_by(_parse_draws)] = None
    max_seconds: float | None = None
    warmup: int | None = None
    seed: int | None = None
    chains: int | None = None
    thin: int = 1
    start: str | None = None
    step_size: float | None = None
    target_acceptance: float | None = None
    preconditioner: str | None = None
    leapfrog_steps: int | None = None
    delayed_acceptance: bool | None = None

    def settings(self, output: Output) -> Any:
        """Without the probes, which cannot be read before the mesh is."""
        if self.type not in SAMPLERS:
            raise unknown_name("type", self.type, SAMPLERS)
        # A first look takes the file as it stands, whichever kernel that was written for.
        options = {} if self.type == "laplace" else self.given(*_OPTIONS)
        takes = {name: {option.name for option in fields(kind)} for name, kind in SAMPLERS.items()}
        for key in options:
            if key not in takes[self.type]:
                others = " or ".join(f'"{name}"' for name in takes if key in takes[name])
                raise InputError(f'{key} goes with type = {others}, not "{self.type}".')
        seconds = (
            CHECKPOINT_SECONDS if output.checkpoint_seconds is None else output.checkpoint_seconds
        )
        counts = self.draws, self.warmup, self.seed, self.chains, self.thin
        kernel, keep = SAMPLERS[self.type](**options), output.given("keep_draws", "keep_megabytes")
        settings = Settings(kernel, *counts, self.start, None, seconds, self.max_seconds, **keep)
        return settings.shortened()
