"""The result of sampling. Reading one needs neither DOLFINx nor MPI."""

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
from pdeinv.runs.folder import SETUP, read_record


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
