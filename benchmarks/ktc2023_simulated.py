"""Simulated targets for the KTC2023 tank: two to four objects of varied shapes.

The data differ from what the inversion assumes in the mesh (46,000 cells), the electrodes' width
(15% more), the contrasts, the water, the contacts and the gains. They are added to the real
reference, and so carry its model error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.path import Path

import pdeinv
from pdeinv.core.arrays import Array

RADIUS = 0.115


def _outline(generator: np.random.Generator) -> Array:
    """Corners as complex numbers, within the unit circle."""
    circle = np.exp(2j * np.pi * np.arange(60) / 60)
    corner, arms = np.exp(1j * generator.uniform(0.35, 0.78)), generator.integers(3, 6)
    shapes = [
        0.85 * circle,
        circle.real + 0.45j * circle.imag,
        circle[::20],
        np.array([corner, -corner.conj(), -corner, corner.conj()]),
        0.7 * np.array([-1 - 1j, 1 - 1j, 1 - 0.1j, -0.1 - 0.1j, -0.1 + 1j, -1 + 1j]),  # an L
        (0.72 + 0.28 * (circle**arms).real) * circle,  # a star
        np.concatenate([circle[:45], 0.5 * circle[44::-1]]),  # a horseshoe
    ]
    return shapes[generator.integers(len(shapes))] * np.exp(2j * np.pi * generator.random())


def _objects(generator: np.random.Generator) -> Callable[[Array], Any]:
    """A function from points in the unit disc to their classes."""
    count, placed = generator.integers(2, 5), list[tuple[complex, float]]()
    while len(placed) < count:
        size = generator.uniform(0.17, 0.42 if count < 4 else 0.33)
        centre = (0.88 - size) * generator.random() ** 0.5 * np.exp(2j * np.pi * generator.random())
        if all(abs(centre - other) > size + reach + 0.03 for other, reach in placed):
            placed.append((centre, size))
        elif generator.random() < 0.01:  # there may be no room left
            placed.clear()
    outlines = [centre + size * _outline(generator) for centre, size in placed]
    paths = [Path(np.column_stack([corners.real, corners.imag])) for corners in outlines]
    kinds = generator.integers(1, 3, count)
    return lambda x: sum(k * path.contains_points(x) for k, path in zip(kinds, paths, strict=True))


class Tank:
    def __init__(self, reference: Any) -> None:
        width = 1.15 * np.pi * RADIUS / 32
        mesh = pdeinv.disc(
            RADIUS, electrodes=32, width=width, first_angle=90, cell_size=RADIUS / 80
        )
        patterns = {"injections": reference.injections, "measurements": reference.measurements}
        model = pdeinv.models.EIT(mesh, **patterns, impedance=1e-4, ground="sink")
        fit = pdeinv.models.fit_reference(model, reference.voltages, gains=True)
        self._model, self._reference = fit.model.replace(impedance="inferred"), reference.voltages
        self._water = self._voltages(np.ones(mesh.cell_count), np.full(32, 3e-4))

    def _voltages(self, conductivity: Array, impedance: Array) -> Array:
        values = {"conductivity": conductivity, "impedance": impedance}
        return self._model.evaluate(values).reshape(self._reference.shape)

    def target(self, seed: int, pixels: int) -> tuple[Array, Array]:
        """The voltages, and the classes as an image."""
        generator = np.random.default_rng(seed)
        classes, normal = _objects(generator), generator.standard_normal
        water, shape = np.exp(0.07 * normal()), self._reference.shape
        values = np.array([water, 1e-4, generator.choice([25, 250])])
        contacts = 3e-4 * np.exp(0.7 * normal() + 0.3 * normal(32))
        voltages = self._voltages(values[classes(self._model.mesh.cells.points / RADIUS)], contacts)
        change = (voltages - self._water / water) * (1 + 0.01 * normal(shape[1]))
        change *= 1 + 0.005 * normal((shape[0], 1))
        data = (self._reference / water + change) * (1 + 0.001 * normal((shape[0], 1)))
        axis = (np.arange(pixels) + 0.5) * 2 / pixels - 1
        points = np.reshape(np.meshgrid(axis, -axis), (2, -1)).T
        return data + 3e-4 * normal(shape), classes(points).reshape(pixels, pixels)
