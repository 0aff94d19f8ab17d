"""A prior's correlation length, and the room that a mesh gives to it."""

import math
from collections import Counter
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.correlation import Correlation
from pdeinv.core.errors import InputError, ModelWarning, notice
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, value_of
from pdeinv.parallel.ranks import sum_over
from pdeinv.priors.padding import in_window

_BINS_IN_OCTAVE = 16


def tau_or_length(tau: Any, length: Any) -> tuple[str, Any]:
    """The name and the value of the one that is given."""
    if (tau is None) == (length is None):
        raise InputError(
            "Give either length, the distance over which the field changes, or tau = √(8ν)/length."
        )
    return ("tau", tau) if length is None else ("length", length)


class Scale(NamedTuple):
    """τ, as the user gave it: `word` is "tau", or "length" for √(8ν)/τ."""

    word: str
    given: Any
    nu: Parameter

    @property
    def moves(self) -> bool:
        """Whether τ depends on a hyperparameter."""
        return any(isinstance(used, Hyperparameter) for used, _ in self._rates(None))

    def tau(self, theta: Theta | None) -> Any:
        value = value_of(self.given, theta)
        return value if self.word == "tau" else math.sqrt(8 * value_of(self.nu, theta)) / value

    def _rates(self, theta: Theta | None) -> list[tuple[Any, Any]]:
        """Each parameter of τ, with the derivative of τ in it."""
        if self.word == "tau":
            return [(self.given, 1.0)]
        tau, length, nu = self.tau(theta), value_of(self.given, theta), value_of(self.nu, theta)
        return [(self.given, -tau / length), (self.nu, tau / (2 * nu))]

    def uses(self, theta: Theta | None, by_tau: Callable[[], Array]) -> list[tuple[Any, Any]]:
        """For `slope_from`: the slopes that act through τ, given the derivative in τ."""
        return [(used, lambda rate=rate: rate * by_tau()) for used, rate in self._rates(theta)]

    def checked(self, **room: Any) -> Correlation:
        """The `Correlation`, after a notice if it does not suit the hyperparameters' medians."""
        both = self.given, self.nu
        medians = {p.name: p.value(0.0) for p in both if isinstance(p, Hyperparameter)}
        stored: list[Any] = [p.name if isinstance(p, Hyperparameter) else p for p in both]
        found = Correlation(stored[0], stored[1], **room, word=self.word)
        for text in found.doubts(medians):
            notice(text, ModelWarning)
        return found


def room_in_mesh(
    mesh: Any, tensor: Array | None = None, density: Any = 1.0, volume: float | None = None
) -> dict[str, Any]:
    """The `sizes`, `shares`, `coarsest`, `sides` and `window` of a `Correlation`.

    Args:
        tensor: H, of a stretched prior.
        density: In each cell, τ over its typical value.
        volume: The mesh's, which narrows the box of a domain that does not fill it.
    """
    points = mesh.coordinates - mesh.bounds.mean(axis=0)
    window = None if mesh.window is None else np.diag(np.ptp(mesh.window, axis=0))
    if tensor is not None:
        unstretch = np.linalg.inv(np.linalg.cholesky(tensor)).T
        points, window = points @ unstretch, None if window is None else window @ unstretch
        volume = volume and volume / math.sqrt(np.linalg.det(tensor))
    sides = _sides(mesh.comm, points)[: mesh.dim]
    if volume is not None:
        sides[-1] = volume / sides[:-1].prod()
    window = None if window is None else np.linalg.norm(window, axis=1).tolist()
    return {
        **_cell_sizes(mesh, points, density),
        "sides": sides.tolist(),
        "window": window,
    }


def _cell_sizes(mesh: Any, points: Array, density: Any) -> dict[str, list[float]]:
    """In any window. A cell's size is the side of the square or cube that has its diameter."""
    corners = mesh.lagrange(1).dofmap.list.shape[1]
    columns = mesh.dolfinx.geometry.dofmaps[0][: mesh.cell_count, :corners].T
    squares = np.zeros(mesh.cell_count)
    # The vertices of a quadrilateral or hexahedron are opposite in pairs from both ends.
    opposite = zip(columns[: corners // 2], columns[::-1], strict=False)
    pairs = combinations(columns, 2) if corners == mesh.dim + 1 else opposite
    for first, second in pairs:
        gaps = points.take(first, axis=0) - points.take(second, axis=0)
        np.maximum(squares, np.einsum("ij,ij->i", gaps, gaps), out=squares)
    sizes, counted = np.sqrt(squares / mesh.dim), in_window(mesh.cells)
    bins = np.rint(_BINS_IN_OCTAVE * np.log2(sizes * density)).astype(int)[counted]
    sizes = sizes[counted]
    low, high = bins.min(initial=2**20), bins.max(initial=-(2**20))
    own = Counter(dict(enumerate(np.bincount(bins - low, sizes**mesh.dim).tolist(), int(low))))
    volumes = dict(sorted(sum(mesh.comm.allgather(own), Counter()).items()))
    largest = np.flatnonzero(counted)[bins == high]
    first = largest[np.argsort(mesh.cells.natural[largest])[:1]]
    found = [(-high, mesh.cells.natural[i], mesh.cells.points[i].tolist()) for i in first]
    coarsest = min(each for some in mesh.comm.allgather(found) for each in some)[2]
    whole = sum(volumes.values())
    shares = [volume / whole for volume in volumes.values()]
    centres = [2 ** (number / _BINS_IN_OCTAVE) for number in volumes]
    return {"sizes": centres, "shares": shares, "coarsest": coarsest}


def _sides(comm: Any, points: Array) -> Array:
    """Longest first, of the tighter of two boxes: along the axes, or along the points' own."""
    rows = np.column_stack([points, np.ones(len(points))])
    sums = sum_over(comm, rows.T @ rows)
    spread = sums[:-1, :-1] - np.outer(sums[-1, :-1], sums[-1, :-1]) / sums[-1, -1]
    boxes = []
    for axes in (np.eye(len(spread)), np.linalg.eigh(spread)[1]):
        along = axes.T @ points.T
        ends = np.max(comm.allgather([(s * along).max(1, initial=-np.inf) for s in (1, -1)]), 0)
        boxes.append(np.sort(ends.sum(axis=0))[::-1])
    floor = 1e-9 * boxes[0][0]
    turned = boxes[1].clip(min=floor).prod() < 0.5 * boxes[0].clip(min=floor).prod()
    return boxes[int(turned)]
