"""The table of wells: their names, places and radii, and perhaps their static levels."""

import re

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.columns import WELLS
from pdeinv.files.pumping.names import Names, required_names
from pdeinv.files.pumping.system import Stated, System, stated
from pdeinv.files.tables.records import Records
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.tables.vocabulary import Vocabulary

_PROJECT = "Project them to metres or feet, such as to UTM, and give those as x and y."


class Wells:
    def __init__(self, file: TableFile) -> None:
        optional = ["radius", "diameter", "static", "r"]
        self.records = records = Records(
            Vocabulary(["name", "x", "y"], optional, file, WELLS, ["name"])
        )
        if re.search(
            r"(?i)\blong?\b|longitude|\blng|\bdeg|°", records.header("x").replace("_", " ")
        ):
            raise InputError(f"{records.header_place}: the coordinates are degrees. {_PROJECT}")
        names = required_names(records, "name")
        seen: dict[str, int] = {}
        for row, name in enumerate(names):
            if seen.setdefault(name, row) != row:
                raise InputError(
                    f"{records.place(row)}: the well '{name}' is already in row "
                    f"{records.rows[seen[name]]}. Give each well one row, and a name of its own."
                )
        self.names = Names("well", names)
        self._size = next((name for name in ("radius", "diameter") if name in records), None)
        if "r" in records and self._size is None:
            notice(
                f"{file}: the column '{records.header('r')}' was ignored, since it may be a "
                "distance. If it is the radius, give "
                f"{file.remedy('columns', {'radius': records.header('r')})}."
            )
        x, y = records.unit("x", "length"), records.unit("y", "length")
        self.units: list[Stated] = [
            stated(records, "x", "length", x or y),
            stated(records, "y", "length", y or x),
            *([stated(records, self._size, "length")] if self._size else []),
        ]

    def places(self, system: System, used: IntArray) -> Array:
        """Rows of x, y and the radius, or 0 for none. Only the `used` wells need a place."""
        records, places = self.records, np.zeros((len(self.records), 3))
        for axis, (column, given) in enumerate(
            zip(("x", "y", self._size), self.units, strict=False)
        ):
            places[:, axis] = records.numbers(str(column)) * system.factor(given.unit)
        places[:, 2] = np.nan_to_num(places[:, 2]) / (2 if self._size == "diameter" else 1)
        for row in used:
            if np.isnan(places[row]).any():
                raise InputError(f"{records.place(row)}: '{self.names.names[row]}' needs x and y.")
            if places[row, 2] < 0:
                raise InputError(f"{records.place(row, self._size)}: this cannot be negative.")
        self._check_scale(places[used], used, system)
        return places

    def _check_scale(self, places: Array, rows: IntArray, system: System) -> None:
        points, names = places[:, :2], self.names.names
        extent, offsets = np.ptp(points, axis=0).max(), np.abs(points).max(axis=0)
        if (
            0 < extent < min(0.5, offsets.max() / 20)
            and offsets.max() <= 180
            and not self.units[0].unit
        ):
            raise InputError(
                f"{self.records.file}: x and y look like longitude and latitude, since the wells "
                f"lie within {extent:.2g} of each other. {_PROJECT} If they are lengths, put the "
                "unit in their headers, as in 'x (m)'."
            )
        for row, (x, y, radius) in zip(rows, places, strict=True):
            distances = np.hypot(*(points - (x, y)).T)
            if len(inside := rows[(distances > 0) & (distances < radius)]):
                raise InputError(
                    f"{self.records.place(row)}: the radius of '{names[row]}', {radius:g}, reaches "
                    f"past '{names[inside[0]]}'. Check the units of the radius and of x and y."
                )
        if places[:, 2].max() > {"m": 3, "ft": 10}.get(system.length or "", np.inf):
            notice(
                f"{self.records.place(rows[places[:, 2].argmax()])}: the radius is "
                f"{places[:, 2].max():g} {system.length}. If it is not, state its unit in the "
                "header."
            )
