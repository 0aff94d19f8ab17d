"""Independent Gaussian values: a few numbers, or one for each zone of a mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, IntArray, Theta, finite_array, positive_number, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, positive_parameter, value_of
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.mesh import Mesh, as_mesh
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.space import Space
from pdeinv.parallel.sparse import SparseMap
from pdeinv.priors.common import slope_from


class Normal:
    """u = mean + sigma·ξ: `size` independent numbers without a mesh.

    Unlike hyperparameters they are part of ξ, so gradients and preconditioners cover them.
    `mean` and `sigma` are numbers, or lists of `size` numbers. Beside a mesh, give its `comm`.
    """

    def __init__(
        self, size: int = 1, *, mean: Any = 0.0, sigma: Any = 1.0, comm: MPI.Intracomm | None = None
    ) -> None:
        self.space = Space.entries(comm or MPI.COMM_WORLD, whole_number("size", size))
        self.noise = NoiseLayout(self.space.comm, size)
        self._mean, self._sigma = self._owned("mean", mean), self._owned("sigma", sigma)
        positive_number("sigma", np.min(sigma))

    def _owned(self, name: str, value: Any) -> Array:
        values = finite_array(name, value)
        if values.shape not in ((), (self.space.size,)):
            raise InputError(f"{name} must have 1 or {self.space.size} values, not {values.size}.")
        return np.broadcast_to(values, self.space.size)[self.space.natural]

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return Field(self.space, self._mean + self._sigma * noise)

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        field = self.evaluate(noise)
        return Linearization(field, self._sigma.__mul__, self._sigma.__mul__, slope_from(field))


class Zones:
    """u = meanₖ + sigmaₖ ξₖ in the cells of zone k.

    Args:
        grid: Zones as blocks of the bounding box, counted along each axis, with x fastest.
            On a mesh from `around_sensors` they divide its window, and the outer ones run on.
        regions: Zones as the mesh's named regions, instead. By default, all of them.
        mean, sigma: One number, a hyperparameter, a list with a number for each zone, or a
            dict with a number for each region.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        grid: Sequence[int] | None = None,
        regions: Sequence[str] | None = None,
        mean: Any = 0.0,
        sigma: Any = 1.0,
    ) -> None:
        mesh = as_mesh(mesh)
        if grid is not None and regions is not None:
            raise InputError("Give the zones as either grid or regions.")
        names = [] if grid is not None else list(regions or mesh.region_names)
        zone, count = _by_region(mesh, names) if grid is None else _by_grid(mesh, grid)
        self.space = mesh.cells
        self.noise = NoiseLayout(mesh.comm, count)
        self._spread = SparseMap.picking(mesh.comm, self.noise.local_size, zone)
        self._mean = self._per_zone("mean", mean, names)
        self._sigma = self._per_zone("sigma", sigma, names, positive=True)
        self.hyperparameters = collect_hyperparameters([mean, sigma])

    def _per_zone(self, name: str, value: Any, regions: list[str], positive: bool = False) -> Any:
        if isinstance(value, Hyperparameter):
            return positive_parameter(name, value) if positive else value
        if isinstance(value, Mapping):
            if sorted(value) != sorted(regions):
                raise InputError(f"{name} is given for {list(value)}, but the zones are {regions}.")
            value = [value[region] for region in regions]
        values = finite_array(name, value)
        if values.shape not in ((), (self.noise.size,)):
            raise InputError(f"{name} has {values.size} values for {self.noise.size} zones.")
        if positive:
            positive_parameter(name, values.min())
        return np.broadcast_to(values, self.noise.size)[self.noise.space.natural]

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return self.linearize(noise, theta).value

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        mean, sigma = value_of(self._mean, theta), value_of(self._sigma, theta)
        noise = noise.copy()  # the slope is computed later
        field = Field(self.space, self._spread.apply(mean + sigma * noise))
        return Linearization(
            field,
            lambda change: self._spread.apply(sigma * change),
            lambda weights: sigma * self._spread.adjoint(weights),
            slope_from(
                field,
                (self._mean, lambda: np.ones(self.space.local_size)),
                (self._sigma, lambda: self._spread.apply(noise)),
            ),
        )


def _by_grid(mesh: Mesh, grid: Sequence[int]) -> tuple[IntArray, int]:
    lower, upper = mesh.bounds if mesh.window is None else mesh.window.clip(*mesh.bounds)
    if np.shape(grid) != lower.shape:
        raise InputError(f"grid must have {len(lower)} value(s), one for each axis, not {grid}.")
    counts = np.array([whole_number("grid", count) for count in grid])
    if np.prod(counts, dtype=float) > mesh.cells.size:
        raise InputError(f"grid {list(grid)} has more zones than the mesh has cells.")
    # The offset settles centres that lie on a zone's edge, whatever their rounding.
    index = ((mesh.cells.points - lower) / (upper - lower) * counts + 1e-9).astype(int)
    return np.ravel_multi_index(tuple(index.T), counts, "clip", order="F"), int(counts.prod())


def _by_region(mesh: Mesh, names: list[str]) -> tuple[IntArray, int]:
    if not names:
        raise InputError("The mesh has no named regions, so the zones need a grid.")
    zone, claims = np.zeros((2, mesh.cell_count), dtype=int)
    for number, name in enumerate(names):
        cells = mesh.region(name)
        zone[cells] = number
        claims[cells] += 1
    for wrong, where in ((claims == 0, "none"), (claims > 1, "more than one")):
        if count := mesh.comm.allreduce(int(wrong.sum())):
            raise InputError(f"{count} cells are in {where} of the regions {names}.")
    return zone, len(names)
