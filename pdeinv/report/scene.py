"""What there is to draw, as plain arrays: from a run, or gathered from a `Field`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.data_notes import own_sensors
from pdeinv.core.errors import InputError
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.core.model_notes import ModelNotes
from pdeinv.core.protocols import Field, FieldKey
from pdeinv.report.raster import Raster
from pdeinv.results.fields import FieldSummary
from pdeinv.results.verdict import Results

AXES = "xyz"
_PIXELS = 512
_KEPT_RASTERS = 8

type Cut = tuple[int, float] | None  # a plane's normal axis, and its position along that


@dataclass(frozen=True, eq=False)
class Scene:
    """Fields by name, and the model's domain, sensors and electrodes where they are known.

    Attributes:
        wells: The places to name on a map.
        state: Which of the fields is the model's state.
    """

    fields: Mapping[FieldKey, FieldSummary]
    domain: MeshData | None = None
    sensors: Array | None = None
    electrodes: Array | None = None
    notes: ModelNotes = field(default_factory=ModelNotes)
    wells: Mapping[str, Any] = field(default_factory=dict)
    state: FieldKey | None = None
    _rasters: dict[Any, Raster] = field(default_factory=dict)

    def frame(self, mesh: MeshData) -> MeshData:
        """The mesh whose domain a field on `mesh` is shown on."""
        domain = self.domain
        if domain is None or not fills_space(domain) or dimension(domain) != dimension(mesh):
            return mesh
        overlap = np.minimum(domain.points.max(0), mesh.points.max(0)) > np.maximum(
            domain.points.min(0), mesh.points.min(0)
        )
        return domain if overlap.all() else mesh

    def bounds(self, mesh: MeshData) -> Array:
        return self.frame(mesh).frame

    def cut(self, mesh: MeshData, plane: Any) -> Cut:
        """From "z" or ("z", 0.3), for a mesh in three dimensions."""
        if dimension(mesh) < 3:
            return None
        try:
            letter, *position = plane
            normal = list(AXES).index(letter)
            low, high = self.bounds(mesh)[:, normal]
            (where,) = map(float, position or [(low + high) / 2])
        except (TypeError, ValueError):
            raise InputError(f'plane must be such as "z" or ("z", 0.3), not {plane!r}.') from None
        if not low <= where <= high:
            raise InputError(
                f"The plane {letter} = {where:g} misses the mesh, {low:g} to {high:g}."
            )
        return normal, where

    def image(self, summary: FieldSummary, values: Array, cut: Cut = None) -> Array:
        """Values over `bounds`, with row 0 at the bottom and NaN outside the model's domain."""
        assert summary.mesh is not None
        mesh, frame = summary.mesh, self.frame(summary.mesh)
        image = self._raster(mesh, cut).image(values, summary.location)
        if frame is not mesh:
            image += self._raster(frame, cut).image(np.zeros(len(frame.cells)), "cells")
        image = np.flip(image, axis=-2)
        return image if cut is None else image.squeeze(2 - cut[0])

    def _raster(self, mesh: MeshData, cut: Cut) -> Raster:
        if (key := (id(mesh), cut)) not in self._rasters:
            bounds, counts = self.bounds(mesh), np.full(dimension(mesh), _PIXELS)
            if cut is not None:
                normal, where = cut
                bounds[:, normal] += where - bounds[:, normal].mean()
                counts[normal] = 1
            if len(self._rasters) == _KEPT_RASTERS:
                del self._rasters[next(iter(self._rasters))]
            self._rasters[key] = Raster(mesh, bounds, counts)
        return self._rasters[key]


def dimension(mesh: MeshData) -> int:
    return mesh.points.shape[1]


def fills_space(mesh: MeshData) -> bool:
    """Unlike a curve in the plane, or a surface in space."""
    return CELL_TYPES[mesh.cell_type][1] == dimension(mesh)


def is_curve(summary: FieldSummary) -> bool:
    """Whether it is drawn against one coordinate or its entries' numbers, and not as a map."""
    points = summary.positions if summary.mesh is None else summary.mesh.points
    return points is None or points.shape[1] == 1


def class_numbers(classes: Array, values: Array) -> IntArray:
    """Of the nearest class, since a smoothed or rounded value is none of them exactly."""
    return np.abs(values[..., None] - classes).argmin(axis=-1)


def scene_of_run(run: Results) -> Scene:
    wells = _named_sensors(run) | run.model_notes.wells
    marks = run.sensors, run.electrodes
    return Scene(run.mapped, run.mesh, *marks, run.model_notes, wells, run.state_key)


def _named_sensors(run: Results) -> dict[str, Any]:
    """The data's names that stand for one place each, but for those at the model's own wells."""
    names, places = run.fit_record.notes.names.get("name", []), dict[str, set[Any]]()
    if (sensors := own_sensors(run.sensors, len(names))) is None or sensors.shape[1] != 2:
        return {}
    for name, point in zip(names, map(tuple, sensors.tolist()), strict=True):
        if name and np.isfinite(point).all():
            places.setdefault(name, set()).add(point)
    first = {own.pop(): name for name, own in reversed(places.items()) if len(own) == 1}
    wells = set(map(tuple, run.model_notes.wells.values()))
    return {name: point for point, name in first.items() if point not in wells}


def scene_of_fields(fields: list[Field], model: Any = None) -> Scene:
    """Fields of one prior as the draws of a scene, on every rank. The first is also its mean."""
    meshes: dict[int, MeshData] = {}

    def whole(mesh: Any) -> MeshData | None:
        if mesh is not None and id(mesh) not in meshes:
            meshes[id(mesh)] = replace(mesh.comm.bcast(mesh.gather()), window=mesh.window)
        return meshes.get(id(mesh))

    summaries, named = {}, [one.named() for one in fields]
    for name, first in named[0].items():
        space, draws = first.space, np.array([own[name].whole() for own in named])
        placed = space.mesh is None and space.points is not None
        summaries[name] = FieldSummary(
            draws[0],
            np.zeros_like(draws[0]),
            draws,
            draws[:1],
            space.location,
            whole(space.mesh),
            space.whole(space.points) if placed else None,
            *(first.classes or ()),
        )
    adapter = Adapter(model)
    marks, notes = adapter.arrays("sensors", "electrodes"), adapter.model_notes
    sensors, electrodes = marks.get("sensors"), marks.get("electrodes")
    return Scene(summaries, whole(adapter.domain), sensors, electrodes, notes, notes.wells)
