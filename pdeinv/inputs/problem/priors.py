"""The [prior] table. Its keys are the arguments of the class in `pdeinv.priors` that it names."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pdeinv import priors
from pdeinv.errors import InputError
from pdeinv.inputs.problem.context import Context
from pdeinv.inputs.problem.mesh import parse_mesh
from pdeinv.inputs.problem.parameters import Parameter, ParameterOrValues, parse_parameter
from pdeinv.inputs.problem.prior_transforms import parse_transform
from pdeinv.inputs.problem.section import KeyProblem, Resolver, Section, checked_by, parse_one_of
from pdeinv.limits import check_limit


def _parameter_or_file(value: Any, resolve: Resolver) -> Any:
    return resolve(value) if isinstance(value, str) else parse_parameter(value, resolve)


def _tau(value: Any, resolve: Resolver) -> Any:
    if not isinstance(value, dict) or "distribution" in value:
        return _parameter_or_file(value, resolve)
    if "type" not in value:
        raise InputError("This table needs a distribution, or the type of a prior.")
    return parse_one_of(PRIORS, value, resolve)


# A file is a table of coordinates and values; each node takes the nearest.
ParameterOrFile = Annotated[Any, checked_by(_parameter_or_file)]


class PriorSection(Section):
    family: ClassVar[str]

    transform: Annotated[Any, checked_by(parse_transform)] = None
    mesh: Annotated[Any, checked_by(parse_mesh)] = None

    def build(self, context: Context, prefix: str = "") -> Any:
        """`prefix` goes before the default names of a layer's hyperparameters."""
        own = context if self.mesh is None else replace(context, mesh=self.mesh.build(context.comm))
        keys = [key for key in type(self).model_fields if key not in PriorSection.model_fields]
        arguments = {k: _argument(own, prefix, k, value) for k, value in self.given(*keys).items()}
        latent = getattr(priors, self.family)(own.mesh, **arguments)
        if self.mesh is not None:
            latent = priors.Restricted(latent, context.mesh)
        return latent if self.transform is None else self.transform.build(latent)


def _argument(context: Context, prefix: str, key: str, value: Any) -> Any:
    if isinstance(value, PriorSection):
        try:
            return value.build(context, f"{prefix}{key}_")
        except InputError as error:
            raise KeyProblem(key, str(error)) from None
    if isinstance(value, Path):
        nodes = context.mesh.nodes
        return nodes.whole(context.nearest(value, nodes.points))
    return context.parameter(prefix + key, value)


class _Field(PriorSection):
    sigma: Parameter = None
    mean: ParameterOrFile = None


class _OnBox(_Field):
    modes: int | list[int] | None = None
    box: list[list[float]] | list[float] | None = None


class Matern(_Field):
    family: ClassVar[str] = "Matern"

    tau: Annotated[Any, checked_by(_tau)]
    nu: Parameter = None
    stretch: list[float] | list[list[float]] | None = None
    angle: float | None = None
    boundary: str | None = None
    solver: str | None = None


class KarhunenLoeve(_OnBox):
    family: ClassVar[str] = "KarhunenLoeve"

    tau: Parameter
    nu: Parameter = None
    boundary: str | None = None


class Cholesky(_Field):
    family: ClassVar[str] = "Cholesky"

    kernel: str
    tau: Parameter
    nu: Parameter = None


class GaussianSeries(_OnBox):
    family: ClassVar[str] = "GaussianSeries"

    basis: str | None = None
    decay: Parameter = None
    weights: list[float] | None = None


class UniformSeries(GaussianSeries):
    family: ClassVar[str] = "UniformSeries"


class BesovSeries(GaussianSeries):
    family: ClassVar[str] = "BesovSeries"

    q: Parameter = None
    s: Parameter = None


class StableSeries(GaussianSeries):
    family: ClassVar[str] = "StableSeries"

    alpha: Parameter = None
    skewness: Parameter = None


class Zones(PriorSection):
    family: ClassVar[str] = "Zones"

    grid: list[int] | None = None
    regions: list[str] | None = None
    mean: ParameterOrValues = None
    sigma: ParameterOrValues = None


PRIORS = {
    "matern": Matern,
    "karhunen_loeve": KarhunenLoeve,
    "cholesky": Cholesky,
    "gaussian_series": GaussianSeries,
    "uniform_series": UniformSeries,
    "besov_series": BesovSeries,
    "stable_series": StableSeries,
    "zones": Zones,
}


def parse_prior(table: Any, resolve: Resolver, where: str = "") -> Any:
    depth, layer = 0, table
    while isinstance(layer, dict) and "type" in layer:
        depth, layer = depth + 1, layer.get("tau")
    check_limit("PRIOR_DEPTH", depth, "The number of layers of the prior")
    return parse_one_of(PRIORS, table, resolve, where)
