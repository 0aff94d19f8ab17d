"""The [mesh] table."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.fem.around_sensors import around_sensors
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
from pdeinv.problem.tables import RowsOrTable


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Boundary(Section):
    x: float | list[float] | None = None
    y: float | list[float] | None = None
    z: float | list[float] | None = None
    polyline: RowsOrTable = None
    tolerance: float | None = None
    interior: bool = False


def _boundary(table: Any, resolve: Resolver) -> Boundary:
    if isinstance(table, str) or (isinstance(table, dict) and "file" in table):
        raise InputError("This table takes coordinates. List files under mesh.boundary_files.")
    return parse(Boundary, table, resolve)


class MeshSection(Section):
    boundaries: dict[str, Annotated[Any, checked_by(_boundary)]] = Field(default_factory=dict)

    def build(self, comm: Any, sites: Callable[[], Array] | None = None) -> Any:
        """The mesh. `sites` gives rows (x, y, radius or 0) of the wells and sensors."""
        arguments = {key: value for key, value in self.given().items() if key != "boundaries"}
        mesh = self.unnamed(**arguments, comm=comm)
        for name, boundary in self.boundaries.items():
            settings = boundary.given()
            if isinstance(boundary.polyline, TableFile):
                table = on_root(comm, partial(load_table, boundary.polyline, ["x", "y"]))
                notice_ignored(table, boundary.polyline)
                settings["polyline"] = np.column_stack([table["x"], table["y"]])
            mesh.add_boundary(name, **settings)
        return mesh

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


class AroundSensors(MeshSection):
    cell_size: float | None = None
    well_size: float | None = None
    reach: float | None = None

    def build(self, comm: Any, sites: Callable[[], Array] | None = None) -> Any:
        assert sites is not None
        return around_sensors(sites(), **self.given("cell_size", "well_size", "reach"), comm=comm)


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
