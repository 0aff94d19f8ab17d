"""The [prior] table."""

from typing import Annotated, Any

from pdeinv import priors
from pdeinv.inputs.problem.context import Context
from pdeinv.inputs.problem.parameters import Parameter, ParameterOrValues
from pdeinv.inputs.problem.section import Resolver, Section, checked_by, parse_one_of


class Exp(Section):
    def build(self, latent: Any) -> Any:
        return priors.Exp(latent)


class LevelSet(Section):
    levels: list[float]
    values: list[float]
    smoothing: float | None = None

    def build(self, latent: Any) -> Any:
        return priors.LevelSet(latent, self.levels, self.values, smoothing=self.smoothing)


TRANSFORMS = {"exp": Exp, "level_set": LevelSet}


def _parse_transform(table: Any, resolve: Resolver) -> Any:
    return parse_one_of(TRANSFORMS, table, resolve)


class PriorSection(Section):
    transform: Annotated[Any, checked_by(_parse_transform)] = None

    def latent(self, context: Context) -> Any:
        raise NotImplementedError

    def arguments(self, context: Context) -> dict[str, Any]:
        """The keys that the file sets, with distributions turned into hyperparameters."""
        keys = [key for key in type(self).model_fields if key != "transform"]
        return {key: context.parameter(key, value) for key, value in self.given(*keys).items()}

    def build(self, context: Context) -> Any:
        latent = self.latent(context)
        return latent if self.transform is None else self.transform.build(latent)


class Matern(PriorSection):
    tau: Parameter
    sigma: Parameter = None
    nu: Parameter = None
    mean: Parameter = None
    boundary: str | None = None
    solver: str | None = None

    def latent(self, context: Context) -> Any:
        return priors.Matern(context.mesh, **self.arguments(context))


class Zones(PriorSection):
    grid: list[int] | None = None
    regions: list[str] | None = None
    mean: ParameterOrValues = None
    sigma: ParameterOrValues = None

    def latent(self, context: Context) -> Any:
        return priors.Zones(context.mesh, **self.arguments(context))


PRIORS = {"matern": Matern, "zones": Zones}


def parse_prior(table: Any, resolve: Resolver, where: str = "") -> Any:
    return parse_one_of(PRIORS, table, resolve, where)
