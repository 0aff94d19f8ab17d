"""The [mesh] table."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.fem.boxes import box, interval, rectangle
from pdeinv.fem.disc import disc
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.reading import load_table
from pdeinv.files.tables.table_file import TableFile
from pdeinv.parallel.failure import on_root
from pdeinv.problem.section import (
    BadKeyError,
    InputFile,
    Resolver,
    Section,
    checked_by,
    parse,
    parse_one_of,
)
from pdeinv.problem.tables import RowsOrTable, table_or


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Boundary(Section):
    x: float | list[float] | None = None
    y: float | list[float] | None = None
    z: float | list[float] | None = None
    polyline: RowsOrTable = None
    tolerance: float | None = None
    interior: bool = False

    def settings(self, comm: Any) -> dict[str, Any]:
        """The keywords of `Mesh.add_boundary`."""
        if not isinstance(self.polyline, TableFile):
            return self.given()
        table = on_root(comm, partial(load_table, self.polyline, ["x", "y"]))
        notice_ignored(table, self.polyline)
        return self.given() | {"polyline": np.column_stack([table["x"], table["y"]])}


def _boundary(table: Any, resolve: Resolver) -> Boundary:
    if isinstance(table, str) or (isinstance(table, dict) and "file" in table):
        raise InputError("This table takes coordinates. List files under mesh.boundary_files.")
    return parse(Boundary, table, resolve)


class MeshSection(Section):
    boundaries: dict[str, Annotated[Any, checked_by(_boundary)]] = Field(default_factory=dict)

    def build(self, comm: Any, sites: Callable[[], Array] | None = None) -> Any:
        """The mesh. `sites` gives rows (x, y, radius or 0) of the wells and sensors."""
        mesh = self.unnamed(**self._arguments(), comm=comm)
        for name, boundary in self.boundaries.items():
            mesh.add_boundary(name, **boundary.settings(comm))
        return mesh

    def _arguments(self) -> dict[str, Any]:
        return {key: value for key, value in self.given().items() if key != "boundaries"}

    def unnamed(self, **arguments: Any) -> Any:
        """The mesh without the boundaries that this table adds."""
        raise NotImplementedError


class MeshFile(MeshSection):
    file: InputFile
    boundary_files: Annotated[list[InputFile], BeforeValidator(_as_list)] = Field(
        default_factory=list
    )
    refine: int = 0

    def unnamed(self, **arguments: Any) -> Any:
        from pdeinv.files.meshes.reading import read_mesh

        return read_mesh(arguments.pop("file"), **arguments)


class Interval(MeshSection):
    cells: int | list[int]
    lower: float | list[float] = 0.0
    upper: float | list[float] = 1.0

    def unnamed(self, **arguments: Any) -> Any:
        return interval(**arguments)


class Rectangle(MeshSection):
    cells: list[int]
    lower: list[float] | None = None
    upper: list[float] | None = None
    cell_type: str | None = None

    def unnamed(self, **arguments: Any) -> Any:
        return rectangle(**arguments)


class Box(Rectangle):
    def unnamed(self, **arguments: Any) -> Any:
        return box(**arguments)


class Disc(MeshSection):
    radius: float | None = None
    electrodes: int | None = None
    width: float | list[float] | None = None
    first_angle: float | None = None
    clockwise: bool | None = None
    cell_size: float | None = None
    edge_size: float | None = None

    def unnamed(self, **arguments: Any) -> Any:
        return disc(**arguments)


def _corners(value: Any, resolve: Resolver) -> Any:
    """Rows, or lists of them, which `around_sensors` checks."""
    if not isinstance(value, list):
        raise InputError(f"Expected rows [x, y], or a file's name in quotes, not {value!r}.")
    return value


class AroundSensors(MeshSection):
    outline: Annotated[Any, table_or(_corners)] = None
    cell_size: float | None = None
    well_size: float | None = None
    reach: float | None = None

    def build(self, comm: Any, sites: Callable[[], Array] | None = None) -> Any:
        from pdeinv.files.around_sensors import around_sensors

        if sites is None:
            raise InputError("The shape 'around_sensors' needs a model with wells or sensors.")
        settings = {name: boundary.settings(comm) for name, boundary in self.boundaries.items()}
        lines = {name: own["polyline"] for name, own in settings.items() if "polyline" in own}
        mesh = around_sensors(sites(), **self._arguments(), lines=lines, comm=comm)
        for name, own in settings.items():
            if name not in lines:
                mesh.add_boundary(name, **own)
            elif {"x", "y", "z"} & {*own}:
                raise InputError(
                    f"Boundary '{name}': this mesh follows a polyline, without x or y."
                )
            elif not own.get("interior") and comm.allreduce(_inner_facets(mesh, name)):
                raise InputError(
                    f"Boundary '{name}' does not keep to the outline. If it is meant to run "
                    "inside, as a river may, set interior = true."
                )
        return mesh


def _inner_facets(mesh: Any, name: str) -> int:
    facets, owned = mesh.boundary(name), mesh.dolfinx.topology.index_map(1).size_local
    return len(np.setdiff1d(facets[facets < owned], mesh.boundary("all")))


SHAPES: dict[str, type[Section]] = {
    "interval": Interval,
    "rectangle": Rectangle,
    "box": Box,
    "disc": Disc,
    "around_sensors": AroundSensors,
}


def parse_mesh(table: Any, resolve: Resolver, where: str = "") -> Any:
    if isinstance(table, dict) and ("file" in table) == ("shape" in table):
        advice = "To replace one by the other, set the whole table: --set 'mesh={file=\"a.msh\"}'."
        raise BadKeyError(where, f"Give either shape or file. {advice * ('file' in table)}".strip())
    if isinstance(table, dict) and "file" in table:
        return parse(MeshFile, table, resolve, where)
    return parse_one_of(SHAPES, table, resolve, where, key="shape")
