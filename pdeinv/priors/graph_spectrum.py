"""A sparse similarity graph of feature vectors, and the lowest eigenpairs of its Laplacian."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray, finite_array
from pdeinv.core.errors import InputError, SolveError

_SCALE_NEIGHBOUR = 7
_MAX_EXPONENT = 30.0  # an outlier keeps a weak link, where its weights would round to zero
_DENSE_SIZE = 500
_TREE_DIMENSIONS = 8  # beyond these, a tree is slower than comparing all pairs
_CHUNK_PAIRS, _GROUP = 4_000_000, 32


def nearest_neighbours(points: Array, count: int) -> tuple[Array, IntArray]:
    """For each row of `points`, the distances to the `count` nearest others, and their numbers."""
    from scipy.spatial import KDTree

    if points.shape[1] <= _TREE_DIMENSIONS:
        nearest = KDTree(points).query(points, count + 1)[1]
    else:
        nearest = np.concatenate(list(_among_all_pairs(points, count + 1)))
    distances = np.column_stack([np.linalg.norm(points[k] - points, axis=1) for k in nearest.T])
    distances[nearest == np.arange(len(points))[:, None]] = np.inf  # copies may crowd a point out
    order = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, order, 1), np.take_along_axis(nearest, order, 1)


def _among_all_pairs(points: Array, count: int) -> Iterator[IntArray]:
    """The nearest `count` lie in the `count` groups of points that come nearest, which are few."""
    groups = max(-(-len(points) // _GROUP), count)
    others = np.zeros((_GROUP * groups, points.shape[1] + 1))
    others[:, -1] = 1e300  # the padding is far away
    others[: len(points)] = np.column_stack([-2 * points, (points**2).sum(axis=1)])
    for rows in np.array_split(points, -(-len(points) * len(others) // _CHUNK_PAIRS)):
        squares = np.column_stack([rows, np.ones(len(rows))]) @ others.T  # less each row's own
        near = np.argpartition(squares.reshape(-1, _GROUP, groups).min(axis=1), count - 1)
        members = (near[:, :count, None] + groups * np.arange(_GROUP)).reshape(-1, count * _GROUP)
        best = np.argpartition(np.take_along_axis(squares, members, 1), count - 1)[:, :count]
        yield np.take_along_axis(members, best, 1)


def self_tuning_weights(features: Any, neighbours: int) -> Any:
    """wᵢⱼ = exp(−|xᵢ − xⱼ|²/(sᵢsⱼ)) where either point is among the other's nearest neighbours.

    sᵢ is the distance to the 7th neighbour (Zelnik-Manor and Perona, 2004).
    """
    from scipy import sparse

    if sparse.issparse(features):
        raise InputError("features must be a dense array; give a ready-made graph as weights.")
    points = finite_array("features", features, ndim=2)
    if len(points) <= neighbours:
        raise InputError(f"neighbours must be less than the {len(points)} rows of features.")
    if not np.ptp(points, axis=0).any():
        raise InputError("The rows of features are all equal.")
    points -= points.mean(axis=0)  # the search subtracts squared norms
    points /= np.abs(points).max()
    distances, nearest = nearest_neighbours(points, neighbours)
    # A point with many copies would have no scale at all.
    scales = np.maximum(distances[:, min(_SCALE_NEIGHBOUR, neighbours) - 1], 1e-7)
    exponents = np.minimum(distances**2 / (scales[:, None] * scales[nearest]), _MAX_EXPONENT)
    offsets = np.arange(0, nearest.size + 1, neighbours)
    weights = sparse.csr_array(
        (np.exp(-exponents).ravel(), nearest.ravel(), offsets), shape=(len(points), len(points))
    )
    return weights.maximum(weights.T)


def checked_weights(weights: Any) -> Any:
    """A user's own weights, as a sparse matrix."""
    from scipy import sparse

    if not sparse.issparse(weights):
        weights = finite_array("weights", weights, ndim=2)
    matrix = sparse.csr_array(weights, dtype=float, copy=True)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] < 2:
        raise InputError(f"weights must be a square matrix, not of shape {matrix.shape}.")
    if (finite_array("weights", matrix.data) < 0).any():
        raise InputError("weights must not be negative.")
    if abs(matrix - matrix.T).max() > 1e-10 * matrix.max():
        raise InputError("weights must be symmetric.")
    matrix.eliminate_zeros()
    if len(lonely := np.flatnonzero(np.diff(matrix.indptr) == 0)):
        raise InputError(f"Point number {lonely[0]} has no edge: its row of weights is zero.")
    return matrix


def lowest_eigenpairs(weights: Any, count: int) -> tuple[Array, Array]:
    """The `count` smallest eigenvalues of L = I − D^(−½) W D^(−½), and unit eigenvectors."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    scaling = sparse.diags_array(weights.sum(axis=1) ** -0.5)
    adjacency = (scaling @ weights @ scaling).tocsr()
    # Each connected piece has the eigenvalue zero, and Lanczos can miss a repeated eigenvalue.
    pieces, piece = connected_components(adjacency > 1e-10, directed=False)
    members = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    members.sort(key=len, reverse=True)
    found = [_of_piece(adjacency[rows][:, rows], min(count, len(rows))) for rows in members]
    candidates = [(k, j) for k in range(pieces) for j in range(len(found[k][0]))]
    values = np.concatenate([piece_values for piece_values, _ in found])
    chosen = np.argsort(values.round(9), kind="stable")[:count]
    vectors = np.zeros((weights.shape[0], count))
    for column, index in enumerate(chosen):
        k, j = candidates[index]
        vector = found[k][1][:, j]
        vectors[members[k], column] = vector * np.sign(vector[np.abs(vector).argmax()])
    return np.maximum(values[chosen], 0.0), vectors


def _of_piece(adjacency: Any, count: int) -> tuple[Array, Array]:
    from scipy.sparse.linalg import ArpackError, eigsh

    size = adjacency.shape[0]
    if size <= max(_DENSE_SIZE, 3 * count):
        values, vectors = np.linalg.eigh(adjacency.toarray())
    else:
        start = np.random.default_rng(0).standard_normal(size)
        try:
            values, vectors = eigsh(
                adjacency, count, which="LA", v0=start, ncv=2 * count + 20, tol=1e-10
            )
        except ArpackError as error:
            raise SolveError(f"The graph's eigenvectors were not found ({error}).") from None
    order = np.argsort(-values)[:count]
    return 1 - values[order], vectors[:, order]
