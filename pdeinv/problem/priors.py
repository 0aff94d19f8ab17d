"""The [prior] table. A section has the name and the arguments of its class in `pdeinv.priors`."""

from dataclasses import replace
from typing import Annotated, Any

from pdeinv import priors
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.files.tables.table_file import TableFile
from pdeinv.problem.context import Context
from pdeinv.problem.mesh import parse_mesh
from pdeinv.problem.parameters import Parameter, ParameterOrValues, parse_parameter
from pdeinv.problem.section import BadKeyError, Resolver, Section, checked_by, parse_one_of
from pdeinv.problem.tables import table_or


class TransformSection(Section):
    def build(self, latent: Any) -> Any:
        return getattr(priors, type(self).__name__)(latent, **self.given())


class Exp(TransformSection):
    pass


class VectorLevelSet(TransformSection):
    values: list[float]
    smoothing: float | None = None


class LevelSet(VectorLevelSet):
    levels: list[float]


class Inclusions(LevelSet):
    pass


TRANSFORMS = {
    "exp": Exp,
    "level_set": LevelSet,
    "inclusions": Inclusions,
    "vector_level_set": VectorLevelSet,
}


def _parse_transform(table: Any, resolve: Resolver) -> Any:
    return parse_one_of(TRANSFORMS, table, resolve)


def _scale(value: Any, resolve: Resolver) -> Any:
    if not isinstance(value, dict) or "distribution" in value:
        return parse_parameter(value, resolve)
    if "type" not in value:
        raise InputError("This table needs a distribution, or the type of a prior.")
    return parse_one_of(PRIORS, value, resolve)


# A file is a table of coordinates and values; each node takes the nearest.
ParameterOrFile = Annotated[Any, table_or(parse_parameter)]


class PriorSection(Section):
    transform: Annotated[Any, checked_by(_parse_transform)] = None
    mesh: Annotated[Any, checked_by(parse_mesh)] = None

    def build(self, context: Context, prefix: str = "") -> Any:
        """`prefix` goes before the default names of a layer's hyperparameters."""
        own = context
        if self.mesh is not None:
            own = replace(context, mesh=self.mesh.build(context.comm, context.sites))
        keys = [key for key in type(self).model_fields if key not in PriorSection.model_fields]
        arguments = {k: _argument(own, prefix, k, value) for k, value in self.given(*keys).items()}
        latent = getattr(priors, type(self).__name__)(own.mesh, **arguments)
        if self.mesh is not None:
            latent = priors.Restricted(latent, context.mesh)
        return latent if self.transform is None else self.transform.build(latent)


def _argument(context: Context, prefix: str, key: str, value: Any) -> Any:
    if isinstance(value, PriorSection):
        try:
            return value.build(context, f"{prefix}{key}_")
        except InputError as error:
            raise BadKeyError(key, str(error)) from None
    if isinstance(value, TableFile):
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
    length: Annotated[Any, table_or(_scale)] = None
    tau: Annotated[Any, table_or(_scale)] = None
    nu: Parameter = None
    stretch: list[float] | list[list[float]] | None = None
    angle: float | None = None
    boundary: str | None = None
    solver: str | None = None


class KarhunenLoeve(_OnBox):
    length: Parameter = None
    tau: Parameter = None
    nu: Parameter = None
    boundary: str | None = None


class Cholesky(_Field):
    kernel: str
    length: Parameter = None
    tau: Parameter = None
    nu: Parameter = None


class GaussianSeries(_OnBox):
    basis: str | None = None
    decay: Parameter = None
    weights: list[float] | None = None


class UniformSeries(GaussianSeries):
    pass


class BesovSeries(GaussianSeries):
    q: Parameter = None
    s: Parameter = None


class StableSeries(GaussianSeries):
    alpha: Parameter = None
    skewness: Parameter = None


class Zones(PriorSection):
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
        depth, layer = depth + 1, layer.get("tau", layer.get("length"))
    check_limit("PRIOR_DEPTH", depth, "The number of layers of the prior")
    return parse_one_of(PRIORS, table, resolve, where)
