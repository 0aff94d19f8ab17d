"""The result of sampling. Reading one needs neither DOLFINx nor MPI."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import InputError
from pdeinv.results import outputs
from pdeinv.results.data import RunData
from pdeinv.results.pooling import pool
from pdeinv.results.text import summary_text
from pdeinv.results.verdict import Results
from pdeinv.runs.checkpoints import SAMPLER_ARRAYS, ChainFiles
from pdeinv.runs.folder import SETUP, read_record, spare_inputs


class Run(Results):
    """What `sample`, `resume` and `load` return: traces, field statistics and a verdict.

    `converged`, `fits` and `warnings` say whether to trust it.
    """

    __doc__ = (__doc__ or "") + "\n" + (RunData.__doc__ or "").partition("\n\n")[2]  # for help()

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return outputs.summary(self)

    def to_arviz(self) -> Any:
        """The `xarray.DataTree` that posterior.nc holds."""
        return outputs.data_tree(self)

    def to_pyvista(self, name: str | None = None) -> Any:
        """A PyVista mesh with the arrays of fields.xdmf. `name` picks the mesh of that field."""
        return outputs.to_pyvista(self, name)

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the HTML report, by default to report.html in the folder. One rank is enough."""
        from pdeinv.report.page import write_report

        return write_report(self, path)

    def export(
        self,
        path: str | PathLike[str],
        field: str | Sequence[str] | None = None,
        *,
        window: Sequence[float] | None = None,
        cell_size: float | None = None,
        crs: str | int | None = None,
    ) -> dict[str, str]:
        """Write maps of a run in two dimensions as a GeoTIFF. Call it on one rank only.

        Each pixel has the value at its centre, and NaN ("no data") outside the mesh.

        Args:
            path: The file, whose name ends in .tif or .tiff.
            field: One or more arrays of fields.xdmf, such as "coefficient_mean" or "head_mean".
                By default "mean", "sd" and "relative_sd" of the first unknown before its
                transform, then its mean and sd after it or a level set's probabilities.
            window: (xmin, ymin, xmax, ymax) in the mesh's coordinates. By default the mesh's own
                window, or else its bounds. It grows to the right and downwards to whole pixels.
            cell_size: The side of a pixel, in the mesh's units. By default a round number that
                gives 400 to 1,000 pixels along the longer side.
            crs: The system that the mesh's coordinates are in, such as "EPSG:25832".

        Returns:
            What each band holds, by its name, in the file's order.
        """
        from pdeinv.report.geotiff import GEOTIFF, write_geotiff

        if (path := Path(path)).suffix.lower() not in GEOTIFF:
            raise InputError(f"A GeoTIFF's name must end in .tif or .tiff, unlike {path}.")
        if self.folder is not None:
            spare_inputs(self.folder, path)
        return write_geotiff(self, path, field, window, cell_size, crs)

    def _repr_html_(self) -> str:
        from pdeinv.report.page import notebook_summary

        return notebook_summary(self)

    def __repr__(self) -> str:
        return summary_text(self)


def load(folder: str | PathLike[str]) -> Run:
    """Read a run folder. An unfinished run is read as of its last checkpoint."""
    path = Path(folder)
    settings = read_record(path)["settings"]
    found = [ChainFiles(path, number).read(SAMPLER_ARRAYS) for number in range(settings["chains"])]
    if not any(found):
        raise InputError(f"The run in {path} has not reached its first checkpoint: resume it.")
    return pool(Run, settings, ArrayStore.read(path / SETUP), list(filter(None, found)), path)
