"""The key `transform` of the [prior] table."""

from typing import Any

from pdeinv import priors
from pdeinv.inputs.problem.section import Resolver, Section, parse_one_of


class Exp(Section):
    def build(self, latent: Any) -> Any:
        return priors.Exp(latent)


class VectorLevelSet(Section):
    values: list[float]
    smoothing: float | None = None

    def build(self, latent: Any) -> Any:
        return priors.VectorLevelSet(latent, self.values, smoothing=self.smoothing)


class LevelSet(VectorLevelSet):
    levels: list[float]

    def build(self, latent: Any) -> Any:
        return priors.LevelSet(latent, self.levels, self.values, smoothing=self.smoothing)


class Inclusions(LevelSet):
    def build(self, latent: Any) -> Any:
        return priors.Inclusions(latent, self.levels, self.values, smoothing=self.smoothing)


TRANSFORMS = {
    "exp": Exp,
    "level_set": LevelSet,
    "inclusions": Inclusions,
    "vector_level_set": VectorLevelSet,
}


def parse_transform(table: Any, resolve: Resolver) -> Any:
    return parse_one_of(TRANSFORMS, table, resolve)
