"""Draws from a prior, to look at before sampling or to make synthetic data from."""

from dataclasses import dataclass

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Theta, finite_number, whole_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.protocols import Field, Prior
from pdeinv.parallel.streams import PRIOR_DRAWS, RandomStream


@dataclass(frozen=True, eq=False, kw_only=True)
class PriorDraw(Field):
    """A `Field`, with the hyperparameters that it was drawn at."""

    theta: Theta


def draw_prior(prior: Prior, seed: int = 0, theta: Theta | None = None) -> PriorDraw:
    """One draw, the same on any number of ranks. Every rank of the prior calls this.

    Args:
        theta: Values of hyperparameters by name. The others are drawn from their distributions.
            The white noise depends on the seed alone.
    """
    if not Adapter(prior).offers("noise"):
        raise InputError(f"draw_prior needs a prior, not {type(prior).__name__}.")
    if whole_number("seed", seed, 0) >= 2**63:
        raise InputError(f"seed must be below 2^63, not {seed}.")
    stream = RandomStream(seed, PRIOR_DRAWS)
    noise = stream.white_noise(prior.noise)
    parameters = {h.name: h for h in collect_hyperparameters([prior])}
    values = {name: h.value(stream.shared().standard_normal()) for name, h in parameters.items()}
    for name, value in (theta or {}).items():
        if name not in parameters:
            raise unknown_name("hyperparameter", name, parameters)
        values[name] = finite_number(name, value)
        if not parameters[name].lower <= value <= parameters[name].upper:
            raise InputError(f"{name} = {value:g} is outside its distribution.")
    field = prior.evaluate(noise, values)
    contents = field.space, field.values, field.latent, field.labels, field.classes, field.parts
    return PriorDraw(*contents, theta=values)
