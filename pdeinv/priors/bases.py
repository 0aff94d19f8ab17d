"""The functions φⱼ of a series: cosines, sines, wavelets or the user's own.

Built-in functions have a mean square of one on their box. They are ordered from coarse to fine,
so that more modes add detail to the same draw.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import fft

from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError
from pdeinv.parallel.failure import together
from pdeinv.parallel.space import Space
from pdeinv.priors.grids import Box, Stencil, check_grid


class Basis(Protocol):
    """All coefficients to this rank's values, and back to this rank's share of each sum.

    Attributes:
        index: What a function that gives the weights receives; its last axis counts the terms.
        rank: The j in ρⱼ = j^(−decay), alike for functions of the same scale.
    """

    dim: int
    index: Any
    rank: Array

    def apply(self, coefficients: Array) -> Array: ...

    def adjoint(self, values: Array) -> Array: ...


def make_basis(space: Space, basis: Any, modes: Any, box: Any) -> Basis:
    if not isinstance(basis, str):
        if modes is not None or box is not None:
            raise InputError("modes and box apply only to a built-in basis.")
        return Tabulated(space, basis)
    if basis in ("cosine", "sine"):
        return Trigonometric(Box(space, box), modes, sine=basis == "sine")
    return Wavelets(Box(space, box), modes, basis)


class Trigonometric:
    """Products of cos(π k x), or sin(π k x), over the axes, summed on a grid by a DCT or DST.

    On an axis where the points form a lattice, the grid contains them and the sum is exact.
    Otherwise the grid is twice as fine as the last mode, and holds the weights of cubic B-splines.
    """

    def __init__(self, box: Box, modes: Any, sine: bool) -> None:
        counts = box.resolution if modes is None else box.per_axis(modes)
        check_grid(counts)
        steps = [
            lattice * math.ceil((count - 1) / lattice) if lattice else fft.next_fast_len(2 * count)
            for lattice, count in zip(box.lattice, counts, strict=True)
        ]
        steps = [max(number, 2) for number in steps]
        self.dim, self._sine, self._shape = box.dim, sine, [number + 1 for number in steps]
        check_grid(self._shape)
        index = np.indices([count - sine for count in counts]).reshape(box.dim, -1) + sine
        self.index = index[:, np.argsort(index.max(axis=0), kind="stable")]
        self.frequencies = math.pi * self.index / box.lengths[:, None]
        # Weyl's law counts the modes of lower frequency, wherever the series is cut off.
        ball = math.pi ** (box.dim / 2) / math.gamma(box.dim / 2 + 1)
        cycles = np.linalg.norm(self.frequencies, axis=0) / (2 * math.pi)
        self.rank = (not sine) + ball * box.lengths.prod() * cycles**box.dim

        self._positions = np.ravel_multi_index(tuple(self.index), self._shape)
        self._factors = np.where(self.index > 0, math.sqrt(2), 1.0).prod(axis=0)
        self._halves = np.ones(())  # SciPy's transforms count all but the end points twice
        stencils = []
        for unit, k, number, exact in zip(box.unit, self.index, steps, box.lattice, strict=True):
            self._halves = np.multiply.outer(self._halves, np.r_[1, [0.5] * (number - 1), 1])
            if exact:
                stencils.append(_single(np.rint(unit * number)))
            else:
                stencils.append(self._spline(unit, number))
                self._factors /= np.sinc(k / (2 * number)) ** 4  # what the spline damps a mode by
        self._to_points = box.to_points(self._shape, stencils)

    def _spline(self, unit: Array, steps: int) -> Stencil:
        lines = np.minimum(unit * steps, steps - 1).astype(int)[:, None] + np.arange(-1, 3)
        distance = np.abs(unit[:, None] * steps - lines)
        weights = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        mirrored = steps - np.abs(steps - np.abs(lines))
        return mirrored, np.where(self._sine & (mirrored != lines), -weights, weights)

    def _transform(self, flat: Array) -> Array:
        """Σₖ cₖ cos(π k i / steps), or the same with sines: a symmetric map."""
        grid = flat.reshape(self._shape) * self._halves
        if not self._sine:
            return fft.dctn(grid, type=1, overwrite_x=True).ravel()
        return np.pad(fft.dstn(grid[(slice(1, -1),) * self.dim], type=1), 1).ravel()

    def apply(self, coefficients: Array) -> Array:
        spectrum = np.zeros(self._halves.size)
        spectrum[self._positions] = self._factors * coefficients
        return self._to_points @ self._transform(spectrum)

    def adjoint(self, values: Array) -> Array:
        return self._factors * self._transform(self._to_points.T @ values)[self._positions]


def _single(lines: Array) -> Stencil:
    return lines.astype(int)[:, None], np.ones((len(lines), 1))


class Wavelets:
    """Orthogonal wavelets, periodic on the box, with a value in each of modes^d equal cells.

    Haar's are constant in those cells; the others are interpolated between the centres.
    """

    def __init__(self, box: Box, modes: Any, name: str) -> None:
        import pywt

        families = ("haar", "db", "sym", "coif")
        if not any(name in pywt.wavelist(family) for family in families):
            raise InputError(
                f"Unknown basis '{name}'. Choose from: cosine, sine, or an orthogonal wavelet "
                "such as haar, db4, sym4 or coif2."
            )
        natural = 2 ** round(math.log2(max(box.resolution)))
        count, *others = box.per_axis(natural if modes is None else modes)
        if count & (count - 1) or any(other != count for other in others):
            raise InputError(f"For wavelets, modes must be one power of two, not {modes}.")
        self.dim, self._shape = box.dim, [count] * box.dim
        check_grid(self._shape)
        self._pywt, self._wavelet = pywt, pywt.Wavelet(name)
        self._keys = ["".join(key) for key in itertools.product("ad", repeat=box.dim)]
        self._levels = count.bit_length() - 1
        totals = 2 ** (box.dim * np.arange(self._levels + 1))
        self.index = np.r_[0, np.repeat(np.arange(self._levels), np.diff(totals))]
        self.rank = 2.0 ** (box.dim * self.index)
        stencils = [self._stencil(unit * count, count) for unit in box.unit]
        self._to_points = math.sqrt(totals[-1]) * box.to_points(self._shape, stencils)

    def _stencil(self, position: Array, count: int) -> Stencil:
        if self._wavelet.dec_len == 2:
            # The offset settles points that lie on a step, whatever their rounding.
            return _single(np.minimum(position + 1e-7, count - 1))
        below, share = np.divmod(position - 0.5, 1)
        return (below.astype(int)[:, None] + [0, 1]) % count, np.column_stack([1 - share, share])

    def apply(self, coefficients: Array) -> Array:
        grid = coefficients[:1].reshape([1] * self.dim)
        for _ in range(self._levels):
            details = coefficients[grid.size : grid.size << self.dim].reshape(-1, *grid.shape)
            bands = dict(zip(self._keys, [grid, *details], strict=True))
            grid = self._pywt.idwtn(bands, self._wavelet, "periodization")
        return self._to_points @ grid.ravel()

    def adjoint(self, values: Array) -> Array:
        grid = (self._to_points.T @ values).reshape(self._shape)
        finer: list[Array] = []
        for _ in range(self._levels):
            bands = self._pywt.dwtn(grid, self._wavelet, "periodization")
            grid, *details = (bands[key] for key in self._keys)
            finer = details + finer
        return np.concatenate([band.ravel() for band in (grid, *finer)])


class Tabulated:
    """A row of values for each function, in natural order, or a function of x that gives them."""

    def __init__(self, space: Space, basis: Callable[[Array], Any] | Any) -> None:
        if callable(basis) and space.points is None:
            raise InputError("basis cannot be a function: this prior has no coordinates.")
        with together(space.comm):
            given = basis(np.asarray(space.points).T) if callable(basis) else basis
            table = finite_array("basis", given, ndim=2)
            wanted = space.local_size if callable(basis) else space.size
            if table.shape[1] != wanted or not len(table):
                raise InputError(
                    f"basis must have a row of {wanted} values for each function, "
                    f"not shape {table.shape}."
                )
        self._table = table if callable(basis) else table[:, space.natural]
        columns = 1 if space.points is None else space.points.shape[1]
        self.dim = space.mesh.dim if space.mesh else columns
        self.index = np.arange(1, len(table) + 1)
        self.rank = self.index.astype(float)

    def apply(self, coefficients: Array) -> Array:
        return coefficients @ self._table

    def adjoint(self, values: Array) -> Array:
        return self._table @ values
