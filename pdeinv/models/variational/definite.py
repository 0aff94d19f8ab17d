"""Telling from a matrix's entries whether the solvers for symmetric definite ones may take it."""

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.models.variational.assembly import Assembler
from pdeinv.parallel.ranks import total

_ROUNDING = 1e-12


class DefiniteTest:
    """Whether entries are symmetric, with one sign on the diagonal and the reference's zeros.

    An entry counts as rounding only beside entries of the same unit, which are those in its row
    for the same component. Its mirror image must count as rounding too, since it stands for both.

    Args:
        inner: The entries that link two free unknowns.

    Attributes:
        pattern: Those of them that are not structural zeros.
        strong: Those in the upper triangle that are a good part of the largest beside them.
    """

    def __init__(self, layout: Assembler, inner: IntArray, reference: Array) -> None:
        space, rows, columns = layout.space, layout.rows[inner], layout.columns[inner]
        keys = layout.rows.astype(np.int64) * space.length + layout.columns

        def position(row: IntArray, column: IntArray) -> IntArray:
            """Of an entry; one that only other ranks fill may have no mirror, and stands for it."""
            wanted = row.astype(np.int64) * space.length + column
            index = np.searchsorted(keys, wanted).clip(max=max(len(keys) - 1, 0))
            return np.where(keys[index] == wanted, index, inner)

        mirror, self._diagonal = position(columns, rows), inner[rows == columns]
        diagonals = position(rows, rows), position(columns, columns)
        if space.components.count == 1:
            self._order, self._starts = self._diagonal, None
            group = [np.searchsorted(self._diagonal, d) for d in diagonals]
        else:
            self._order = np.argsort(layout.blocks, kind="stable")
            blocks, self._starts = np.unique(layout.blocks[self._order], return_index=True)
            group = [np.searchsorted(blocks, layout.blocks[e]) for e in (inner, mirror)]
        sizes, own = self._sizes(reference), np.abs(reference[inner])
        beside = np.minimum(sizes[group[0]], sizes[group[1]])
        zero = (np.maximum(own, np.abs(reference[mirror])) <= _ROUNDING * beside) & (
            rows != columns
        )
        upper = (inner < mirror) & ~zero
        self.pattern, self.strong = inner[~zero], inner[(own > beside / 50) & (inner <= mirror)]
        self._upper, self._lower, self._zeros = inner[upper], mirror[upper], inner[zero]
        self._groups = [np.concatenate([g[upper], g[zero]]) for g in group]
        links = (space.labels[rows] != space.labels[columns]) & (own == sizes[group[0]]) & ~zero
        self._links = inner[links], diagonals[0][links], diagonals[1][links]
        self.sign = -1.0 if total(space.comm, np.sign(reference[self._diagonal]).sum()) < 0 else 1.0

    def _sizes(self, entries: Array) -> Array:
        """For each row and component: the largest entry, which the diagonal is if there is one."""
        sizes = np.abs(entries.take(self._order))
        return sizes if self._starts is None else np.maximum.reduceat(sizes, self._starts)

    def passes(self, entries: Array) -> bool:
        take = entries.take
        if not (self.sign * take(self._diagonal)).min(initial=1.0) > 0:
            return False
        if len(self._links[0]):  # a regularised saddle point needs pivoting
            link, first, second = (np.abs(take(index)) for index in self._links)
            if (link > 1.001 * np.sqrt(first) * np.sqrt(second)).any():
                return False
        defects = np.abs(np.concatenate([take(self._upper) - take(self._lower), take(self._zeros)]))
        bounds = _ROUNDING * self._sizes(entries)
        suspects = np.flatnonzero(defects > bounds.min(initial=np.inf))
        return not len(suspects) or all(
            (defects[suspects] <= bounds[group[suspects]]).all() for group in self._groups
        )
