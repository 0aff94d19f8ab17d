"""The [mesh] table."""

from typing import Any

from pdeinv.fem.boxes import box, interval, rectangle
from pdeinv.fem.disc import disc
from pdeinv.problem.section import BadKeyError, InputFile, Resolver, Section, parse, parse_one_of


class MeshFile(Section):
    file: InputFile
    refine: int = 0

    def build(self, comm: Any) -> Any:
        from pdeinv.files.meshes.reading import read_mesh

        return read_mesh(self.file, refine=self.refine, comm=comm)


class Interval(Section):
    cells: int | list[int]
    lower: float | list[float] = 0.0
    upper: float | list[float] = 1.0

    def build(self, comm: Any) -> Any:
        return interval(**self.given(), comm=comm)


class Rectangle(Section):
    cells: list[int]
    lower: list[float] | None = None
    upper: list[float] | None = None
    cell_type: str | None = None

    def build(self, comm: Any) -> Any:
        return rectangle(**self.given(), comm=comm)


class Box(Rectangle):
    def build(self, comm: Any) -> Any:
        return box(**self.given(), comm=comm)


class Disc(Section):
    radius: float | None = None
    electrodes: int | None = None
    width: float | list[float] | None = None
    first_angle: float | None = None
    clockwise: bool | None = None
    cell_size: float | None = None
    edge_size: float | None = None

    def build(self, comm: Any) -> Any:
        return disc(**self.given(), comm=comm)


SHAPES: dict[str, type[Section]] = {
    "interval": Interval,
    "rectangle": Rectangle,
    "box": Box,
    "disc": Disc,
}


def parse_mesh(table: Any, resolve: Resolver, where: str = "") -> Any:
    if isinstance(table, dict) and ("file" in table) == ("shape" in table):
        advice = "To replace one by the other, set the whole table: --set 'mesh={file=\"a.msh\"}'."
        raise BadKeyError(where, f"Give either shape or file. {advice * ('file' in table)}".strip())
    if isinstance(table, dict) and "file" in table:
        return parse(MeshFile, table, resolve, where)
    return parse_one_of(SHAPES, table, resolve, where, key="shape")
