"""The share of a quantity's variance that the best linear update from new readings removes.

For a quantity q, and readings y with white errors of size 1, it is
tr(C_qy (C_yy + I)⁻¹ C_yq) / tr(C_qq). With sample covariances that comes out too large, by about
the number of informative readings over the number of independent draws. So it is also computed
without each of some blocks of successive draws. That jackknife removes the excess and gives the
Monte Carlo error, whether or not neighbouring draws are alike.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray

FEWEST_DRAWS = 8
_BLOCKS = 16  # fewer would blur the errors, and more would be short beside a chain's memory
_COLUMNS = 128  # of readings that are treated at once
_FAINTEST, _STRONGEST = 1e-3, 1e4  # a signal over its noise; beyond these, nothing more changes
_ROUNDING = 1e-6  # readings are held in single precision


class Worth(NamedTuple):
    """What `assess` finds.

    Attributes:
        alone, error: Each candidate's share, and its Monte Carlo error.
        lead, lead_error: How far the best is ahead of each, and the error of that difference.
        chosen, joint, joint_error: The best few in order, and the share of the first 1, 2, ...
        independent: About how many independent draws there are.
        informative: The most signals above the noise that the chosen few, or any one, have.
    """

    alone: Array
    error: Array
    lead: Array
    lead_error: Array
    chosen: IntArray
    joint: Array
    joint_error: Array
    independent: float
    informative: float


def signals(readings: Array, covariance: Array) -> Array:
    """One candidate's readings, a row a draw, as the few combinations that rise above white errors.

    Args:
        covariance: Of the readings' errors.
    """
    from scipy.linalg import solve_triangular

    centred = readings - readings.mean(axis=0, dtype=float)
    white = solve_triangular(np.linalg.cholesky(covariance), centred.T, lower=True).T
    variances, directions = np.linalg.eigh(white.T @ white / len(white))
    sizes = np.sqrt(variances.clip(min=0))
    kept = sizes > max(_ROUNDING * sizes[-1], min(_FAINTEST, sizes[-1] / 10))
    return white @ (directions[:, kept] * np.minimum(1, _STRONGEST / sizes[kept]))


def assess(quantity: Array, candidates: Sequence[Array], count: int) -> Worth:
    """Rate each candidate, and choose `count` of them, each the best addition to those before it.

    Args:
        quantity: A row for each draw, in the chains' order. Its columns' variances are added.
        candidates: The `signals` of each.
    """
    samples = _Samples(quantity)
    chosen, joint = list[int](), []
    given = np.zeros((len(quantity), 0))
    shares = first = samples.shares(candidates, given)
    for _ in range(min(count, len(candidates))):
        if chosen:
            shares = samples.shares(candidates, given)
        merits = _jackknife(shares)[0]
        merits[chosen] = -np.inf
        # Of equal candidates the first wins, however the ranks have rounded.
        chosen.append(int(np.argmax(merits >= merits.max() - 1e-9)))
        joint.append(shares[:, chosen[-1]])
        given = np.hstack([given, candidates[chosen[-1]]])
    alone, error = _jackknife(first)
    together, joint_error = _jackknife(np.column_stack(joint))
    # A candidate's own signals are uncorrelated, but those of several are not.
    strengths = [np.linalg.eigvalsh(given.T @ given / len(given))]
    strengths += [candidate.var(axis=0) for candidate in candidates]
    return Worth(
        alone.clip(0, 1),
        error,
        *_jackknife(first[:, chosen[:1]] - first),
        np.array(chosen),
        np.maximum.accumulate(together.clip(0, 1)),
        joint_error,
        min(samples.independent(quantity), samples.independent(given)),
        max(float((own / (1 + own)).sum()) for own in strengths),
    )


def _jackknife(shares: Array) -> tuple[Array, Array]:
    """From a row for all draws and one without each block: the value less its bias, its error."""
    whole, without = shares[0], shares[1:]
    others = len(without) - 1
    return whole + others * (whole - without.mean(axis=0)), np.sqrt(others * without.var(axis=0))


class _Samples:
    """All the draws, and then all but each block in turn: the first axis of every result."""

    def __init__(self, quantity: Array) -> None:
        draws = len(quantity)
        ends = np.linspace(0, draws, min(_BLOCKS, draws // 2) + 1).round().astype(int)
        self._blocks = list(map(slice, ends[:-1], ends[1:]))
        self._sizes = draws - np.append(0, np.diff(ends))
        quantity = quantity - quantity.mean(axis=0)
        if quantity.shape[1] > draws:  # only the products of its rows matter
            quantity = np.linalg.qr(quantity.T, mode="r").T
        self._quantity, columns = quantity, quantity.T[:, :, None]
        self._variance = self._covariance(columns, columns).sum(axis=(1, 2, 3))

    def _covariance(self, left: Array, right: Array) -> Array:
        """Of centred matrices with a row for each draw, or of stacks of them."""
        shape = *left.shape[:-2], left.shape[-1], right.shape[-1]
        result = np.empty((len(self._sizes), *shape))
        for own, block, size in zip(result[1:], self._blocks, self._sizes[1:], strict=True):
            # The last row takes out the mean of the other draws, whose sum is minus the block's.
            a, b = (
                np.concatenate([x, x.sum(axis=-2, keepdims=True) / np.sqrt(size)], axis=-2)
                for x in (left[..., block, :], right[..., block, :])
            )
            np.matmul(a.swapaxes(-1, -2), b, out=own)
        result[0] = left.swapaxes(-1, -2) @ right
        np.subtract(result[0], result[1:], out=result[1:])
        result /= (self._sizes - 1).reshape(-1, *[1] * len(shape))
        return result

    def shares(self, candidates: Sequence[Array], given: Array) -> Array:
        """What each candidate removes together with the signals that are `given`."""
        known = self._covariance(given, given) + np.eye(given.shape[1])
        whiten = np.linalg.inv(np.linalg.cholesky(known))
        explained = whiten @ self._covariance(given, self._quantity)
        removed = np.repeat((explained**2).sum(axis=(1, 2))[:, None], len(candidates), axis=1)
        for numbers in _alike(candidates):
            stack = np.array([candidates[number] for number in numbers])
            flat, width = np.hstack([*stack]), stack.shape[2]
            shape = len(removed), len(numbers), width, -1
            across, own = self._covariance(flat, self._quantity), self._covariance(stack, stack)
            if given.size:
                overlap = self._covariance(flat, given) @ whiten.swapaxes(1, 2)
                across -= overlap @ explained
                own -= _squared(overlap.reshape(shape))
            gains = np.linalg.solve(own + np.eye(width), _squared(across.reshape(shape)))
            removed[:, numbers] += np.trace(gains, axis1=2, axis2=3)
        return removed / self._variance.clip(min=1e-12 * self._variance[0])[:, None]

    def independent(self, values: Array) -> float:
        """How many independent draws would scatter the blocks' means as much."""
        means = np.array([values[block].mean(axis=0) for block in self._blocks])
        if not (between := means.var(axis=0, ddof=1).sum()):
            return len(values)
        return min(len(values), len(means) * values.var(axis=0).sum() / between)


def _squared(matrices: Array) -> Array:
    return matrices @ matrices.swapaxes(-1, -2)


def _alike(candidates: Sequence[Array]) -> Iterator[IntArray]:
    """The numbers of a few candidates at a time that have equally many signals, and any at all."""
    widths = np.array([candidate.shape[1] for candidate in candidates])
    for width in np.unique(widths[widths > 0]):
        numbers, step = np.flatnonzero(widths == width), max(1, _COLUMNS // width)
        yield from np.split(numbers, range(step, len(numbers), step))
