"""What the answers of `predict`, `validate` and `suggest` share: a table and a picture."""

import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pdeinv.core.errors import InputError
from pdeinv.files.suffixes import output_suffix
from pdeinv.files.tables.writing import table_suffix, write_table
from pdeinv.report import style
from pdeinv.runs.folder import spare_inputs
from pdeinv.runs.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sources(NamedTuple):
    """What an answer rests on, and so must not write over; and whether this rank writes at all."""

    folder: Path | None
    inputs: Sequence[Path] = ()
    writes: bool = True

    @classmethod
    def of(cls, run: Run, inputs: Sequence[Path] = ()) -> Self:
        return cls(run.folder and run.folder.absolute(), inputs, run._world.rank == 0)

    def admit(self, out: Path) -> bool:
        """Whether this rank is to write `out`. It raises if no rank may."""
        for path in [out, out.with_suffix(".h5")] if out.suffix.lower() == ".xdmf" else [out]:
            if self.folder is not None:
                spare_inputs(self.folder, path)
            others = filter(os.path.exists, self.inputs)
            if (there := os.access(path, os.F_OK)) and any(map(path.samefile, others)):
                raise InputError(f"{path} is one of the inputs: write to another file.")
            place = next(filter(os.path.exists, path.absolute().parents))
            if not (place.is_dir() and os.access(path if there else place, os.W_OK)):
                raise InputError(f"Cannot write {path}: that place is no folder, or is read-only.")
        return self.writes


class Answer:
    """Under MPI it is the same on every rank, and only the first one writes its files."""

    table: dict[str, Any]
    _sources: Sources

    def write(self, path: str | PathLike[str]) -> Path:
        """Write the `table` to a .csv, .tsv, .xlsx, .npz or .mat file, and return its path."""
        if self._sources.admit(path := Path(path)):
            write_table(path, self.table, table_suffix(path))
        return path

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw its picture, and return the Matplotlib figure.

        Args:
            path: A .png, .pdf, .svg or .jpg file to save it to. Without it, pyplot has the figure.
        """
        if path is None:
            from matplotlib import pyplot

            self._draw(figure := pyplot.figure())
            return figure
        output_suffix(path := Path(path), style.PICTURES)
        return style.picture(self._draw, path if self._sources.admit(path) else None)

    def _draw(self, figure: "Figure") -> None:
        raise NotImplementedError
