"""Cutting polygons into triangles, with no new nodes."""

from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.wording import point_text
from pdeinv.files.meshes.blocks import Block, rows_by_label

SLIVER = 1e-6  # of the cell that it was cut from
_MOST_CORNERS = 200


def not_splittable(path: Path, block: Block, corners: Array) -> InputError:
    centre = corners.reshape(-1, corners.shape[-1]).mean(axis=0)
    return InputError(
        f"{path}: the {block.shape} at {point_text(centre)} cannot be split, because it is "
        f"{'deeply dented, ' * (block.dimension == 3)}flat or folded over. Mesh that part again."
    )


def triangles_of(path: Path, points: Array, block: Block) -> Block:
    """The triangles of plane polygons, which may be dented or have nodes along a straight side."""
    if block.shape == "triangle":
        return Block("triangle", block.corners, block.groups)
    distinct = block.corners != np.roll(block.corners, 1, axis=1)
    triangles, parents = [], []
    for count, rows in rows_by_label(distinct.sum(axis=1)):
        if count < 3:
            raise not_splittable(path, block, points[block.corners[rows[0]]])
        if count > _MOST_CORNERS:
            raise InputError(f"{path} has a polygon of {count} corners. Mesh that outline first.")
        for chunk in np.array_split(rows, 1 + len(rows) * count**2 // 1_000_000):
            rings = block.corners[chunk][distinct[chunk]].reshape(-1, count)
            triangles += _ears(path, points, block, rings)
            parents += [chunk] * (count - 2)
    order = np.argsort(np.concatenate(parents), kind="stable")
    return block.divided(
        "triangle", np.concatenate(triangles)[order], np.concatenate(parents)[order]
    )


def _ears(path: Path, points: Array, block: Block, rings: IntArray) -> list[IntArray]:
    """Cut off, again and again, the best-shaped corner whose triangle holds no other node."""
    ears, rows = [], np.arange(len(rings))[:, None]
    x = (corners := points[rings]) @ [1, 1j]
    x -= x[:, :1]
    area = (x.conj() * np.roll(x, -1, axis=1)).imag.sum(axis=1, keepdims=True)
    x, flat = np.where(area < 0, x.conj(), x), SLIVER * np.abs(area)
    for count in range(rings.shape[1], 2, -1):
        before, after = np.roll(x, 1, axis=1), np.roll(x, -1, axis=1)
        sides = (before, x), (x, after), (after, before)
        others = x[:, (np.arange(count)[:, None] + np.arange(2, count - 1)) % count]
        held = np.ones(others.shape, dtype=bool)
        for start, end in sides:
            left = ((end - start).conj()[..., None] * (others - start[..., None])).imag
            held &= left >= -flat[..., None]
        turn = ((x - before).conj() * (after - x)).imag
        squares = sum(np.abs(end - start) ** 2 for start, end in sides)
        quality = np.where((turn > flat) & ~held.any(axis=2), turn / squares, -1)
        if len(stuck := np.flatnonzero(quality.max(axis=1) < 0)):
            raise not_splittable(path, block, corners[stuck[0]])
        # Rounded, so that the squares of a grid are all cut the same way.
        best = quality.round(6).argmax(axis=1)[:, None]
        ears.append(rings[rows, (best + np.arange(-1, 2)) % count])
        kept = np.arange(count) != best
        rings, x = rings[kept].reshape(-1, count - 1), x[kept].reshape(-1, count - 1)
    return ears
