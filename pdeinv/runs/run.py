"""The result of sampling. Reading one needs neither DOLFINx nor MPI."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import InputError, notice
from pdeinv.parallel.failure import on_root
from pdeinv.results import outputs
from pdeinv.results.data import RunData
from pdeinv.results.pooling import pool
from pdeinv.results.text import summary_text
from pdeinv.results.verdict import Results
from pdeinv.runs.checkpoints import SAMPLER_ARRAYS, ChainFiles
from pdeinv.runs.draw import Draw, require_kept, require_sampled
from pdeinv.runs.draw_files import kept_draws
from pdeinv.runs.folder import SETUP, read_record, spare_inputs

if TYPE_CHECKING:
    from pdeinv.inference.posterior import Posterior

_LIVE = "_posterior", "_problem", "_comm"  # they stay behind in their process


class Run(Results):
    """What `sample`, `resume` and `load` return: traces, field statistics and a verdict.

    `converged`, `fits` and `warnings` say whether to trust it.
    """

    __doc__ = (__doc__ or "") + "\n" + (RunData.__doc__ or "").partition("\n\n")[2]  # for help()

    _posterior: Posterior | None = None
    _problem: Any = None
    _comm: Any = None
    _rebuild: Callable[[Run], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in _LIVE}

    def _attach(self, posterior: Posterior, world: Any, problem: Any) -> None:
        """Hold on to what was just sampled, and to the ranks that took part."""
        self._posterior, self._comm, self._problem = posterior, world, problem

    def _adopt(self, posterior: Posterior) -> None:
        """Take a posterior that was built anew, if it is the same one."""
        self._drop_unreadable(posterior.comm)
        require_sampled(self, posterior)
        self._posterior = posterior

    @property
    def _world(self) -> Any:
        from pdeinv.parallel.backend import MPI

        return self._comm or MPI.COMM_WORLD

    @property
    def problem(self) -> Any:
        """For pdeinv's own use: the run's `Problem`, or None if it was started from Python."""
        if self._problem is None and self._rebuild is not None:
            self._problem = self._rebuild(self)
        return self._problem

    @property
    def posterior(self) -> Posterior:
        """The `Posterior` that was sampled. All ranks ask for it together.

        A run that was loaded builds it from its problem file, unless `load` was given it.
        """
        if self._posterior is None and self.problem is not None:
            self._adopt(self.problem.posterior)
        if self._posterior is None:
            raise InputError(
                "This needs the posterior that the run sampled, and a stored run holds no code. "
                "Build it again in Python, and open the run with pdeinv.load(folder, posterior)."
            )
        return self._posterior

    def draw(self, index: int) -> Draw:
        """One of the kept draws. All ranks call this together.

        Args:
            index: Its place in `kept`, from 0. A negative one counts from the end.

        Returns:
            Its `theta`, `field`, `fields`, `predicted` data and PDE `state`.
        """
        require_kept(self)  # before the posterior is built, which takes long and may drop some
        posterior, count = self.posterior, require_kept(self)
        if not isinstance(index, Integral) or not -count <= index < count:
            raise InputError(f"The kept draws have the places 0 to {count - 1}, not {index!r}.")
        return Draw(self, posterior, int(index) % count)

    def _drop_unreadable(self, comm: Any) -> None:
        """Loading reads no white noise, so any damage to that shows only now."""
        before = len(self.kept)
        if on_root(comm, lambda: len(self.kept._readable())) < before:
            self.kept = on_root(comm, self.kept._readable)
            if self._world.rank == 0:
                notice(
                    f"Only {len(self.kept):,} of the {before:,} kept draws can be read from "
                    f"{self.folder}. If the run has been extended, replaced or moved since, load "
                    "it again. If not, its files draws_*.bin are damaged."
                )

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


def read_run(path: Path) -> Run:
    """What a run folder holds, as of its last checkpoint."""
    settings = (record := read_record(path))["settings"]
    files = [ChainFiles(path, number) for number in range(settings["chains"])]
    found = {own.folder: chain for own in files if (chain := own.read(SAMPLER_ARRAYS))}
    if not (chains := list(found.values())):
        raise InputError(f"The run in {path} has not reached its first checkpoint: resume it.")
    run = pool(Run, settings, ArrayStore.read(path / SETUP), chains, path)
    run.format_version, run.kept = record["format_version"], kept_draws(run, chains, list(found))
    return run
