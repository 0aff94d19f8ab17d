"""Measuring the room that a mesh gives to a prior's correlation length."""

import math
from collections import Counter
from itertools import combinations
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.correlation import Correlation
from pdeinv.core.errors import ModelWarning, notice
from pdeinv.core.hyperparameters import Hyperparameter, Parameter
from pdeinv.parallel.ranks import sum_over

_BINS_IN_OCTAVE = 16


def checked_correlation(tau: Parameter, nu: Parameter, *room: Any) -> Correlation:
    """The `Correlation`, after a notice if it does not suit the hyperparameters' medians."""
    medians = {p.name: p.value(0.0) for p in (tau, nu) if isinstance(p, Hyperparameter)}
    stored: list[Any] = [p.name if isinstance(p, Hyperparameter) else p for p in (tau, nu)]
    found = Correlation(*stored, *room)
    for text in found.doubts(medians):
        notice(text, ModelWarning)
    return found


def room_in_mesh(
    mesh: Any, tensor: Array | None = None, density: Any = 1.0, volume: float | None = None
) -> tuple[list[float], ...]:
    """The `sizes`, `shares`, `coarsest` and `sides` of a `Correlation`.

    Args:
        tensor: H, of a stretched prior.
        density: In each cell, τ over its typical value.
        volume: The mesh's, which narrows the box of a domain that does not fill it.
    """
    points = mesh.coordinates - mesh.bounds.mean(axis=0)
    if tensor is not None:
        points = points @ np.linalg.inv(np.linalg.cholesky(tensor)).T
        volume = volume and volume / math.sqrt(np.linalg.det(tensor))
    sides = _sides(mesh.comm, points)[: mesh.dim]
    if volume is not None:
        sides[-1] = volume / sides[:-1].prod()
    return (*_cell_sizes(mesh, points, density), sides.tolist())


def _cell_sizes(mesh: Any, points: Array, density: Any) -> tuple[list[float], ...]:
    """A cell's size is the side of the square or cube that has its diameter."""
    corners = mesh.lagrange(1).dofmap.list.shape[1]
    columns = mesh.dolfinx.geometry.dofmaps[0][: mesh.cell_count, :corners].T
    squares = np.zeros(mesh.cell_count)
    # The vertices of a quadrilateral or hexahedron are opposite in pairs from both ends.
    opposite = zip(columns[: corners // 2], columns[::-1], strict=False)
    pairs = combinations(columns, 2) if corners == mesh.dim + 1 else opposite
    for first, second in pairs:
        gaps = points.take(first, axis=0) - points.take(second, axis=0)
        np.maximum(squares, np.einsum("ij,ij->i", gaps, gaps), out=squares)
    sizes = np.sqrt(squares / mesh.dim)
    bins = np.rint(_BINS_IN_OCTAVE * np.log2(sizes * density)).astype(int)
    low, high = bins.min(initial=2**20), bins.max(initial=-(2**20))
    own = Counter(dict(enumerate(np.bincount(bins - low, sizes**mesh.dim).tolist(), int(low))))
    volumes = dict(sorted(sum(mesh.comm.allgather(own), Counter()).items()))
    largest = np.flatnonzero(bins == high)
    first = largest[np.argsort(mesh.cells.natural[largest])[:1]]
    found = [(-high, mesh.cells.natural[i], mesh.cells.points[i].tolist()) for i in first]
    coarsest = min(each for some in mesh.comm.allgather(found) for each in some)[2]
    whole = sum(volumes.values())
    shares = [volume / whole for volume in volumes.values()]
    return [2 ** (number / _BINS_IN_OCTAVE) for number in volumes], shares, coarsest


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
