"""The [mesh] table."""

from typing import Any, ClassVar

import pdeinv
from pdeinv.inputs.problem.eit import Disc
from pdeinv.inputs.problem.section import (
    InputFile,
    KeyProblem,
    Resolver,
    Section,
    parse,
    parse_one_of,
)


class MeshFile(Section):
    file: InputFile
    refine: int = 0

    def build(self, comm: Any) -> Any:
        return pdeinv.read_mesh(self.file, refine=self.refine, comm=comm)


class Interval(Section):
    cells: int | list[int]
    lower: float | list[float] = 0.0
    upper: float | list[float] = 1.0

    def build(self, comm: Any) -> Any:
        return pdeinv.interval(**self.given("cells", "lower", "upper"), comm=comm)


class Rectangle(Section):
    function: ClassVar[str] = "rectangle"

    cells: list[int]
    lower: list[float] | None = None
    upper: list[float] | None = None
    cell_type: str | None = None

    def build(self, comm: Any) -> Any:
        return getattr(pdeinv, self.function)(**self.given(*type(self).model_fields), comm=comm)


class Box(Rectangle):
    function: ClassVar[str] = "box"


SHAPES: dict[str, type[Section]] = {
    "interval": Interval,
    "rectangle": Rectangle,
    "box": Box,
    "disc": Disc,
}


def parse_mesh(table: Any, resolve: Resolver, where: str = "") -> Any:
    if isinstance(table, dict) and ("file" in table) == ("shape" in table):
        advice = "To replace one by the other, set the whole table: --set 'mesh={file=\"a.msh\"}'."
        raise KeyProblem(where, f"Give either shape or file. {advice * ('file' in table)}".strip())
    if isinstance(table, dict) and "file" in table:
        return parse(MeshFile, table, resolve, where)
    return parse_one_of(SHAPES, table, resolve, where, key="shape")
