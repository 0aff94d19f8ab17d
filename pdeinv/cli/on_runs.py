"""The commands that take a run folder."""

from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import MAP_GRID, QUIET, argument, command, conclude
from pdeinv.core.errors import InputError, StorageError, notice, writing
from pdeinv.files.suffixes import output_suffix
from pdeinv.parallel.launcher import launched_rank

_FOLDER = argument("folder", type=Path, metavar="DIR", help="the run folder")


def _draws(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a whole number or auto, not '{text}'") from None


@command(
    _FOLDER,
    argument(
        "--draws",
        type=_draws,
        metavar="N",
        help="go on to N draws a chain in all; auto: until converged",
    ),
    argument("--max-seconds", type=float, metavar="S", help="stop after about S seconds"),
    QUIET,
)
def resume(arguments: Namespace) -> None:
    """Continue a run from its last checkpoint, or extend a finished one."""
    run = pdeinv.resume(
        arguments.folder,
        draws=arguments.draws,
        max_seconds=arguments.max_seconds,
        progress=not arguments.quiet,
    )
    conclude(run, arguments.quiet)


@command(
    _FOLDER,
    argument(
        "--out", type=Path, metavar="HTML", help="the file to write (default DIR/report.html)"
    ),
)
def report(arguments: Namespace) -> None:
    """Write a run's report as one HTML page, even while it is running."""
    if launched_rank() == 0:
        if arguments.out is not None:
            output_suffix(arguments.out, (".html", ".htm"))
        print(f"Wrote {_refreshed(arguments.folder).report(arguments.out)}")


def _refreshed(path: Path) -> Any:
    """The run, with its other outputs brought up to its last checkpoint if the folder allows."""
    from pdeinv.results.outputs import write_outputs
    from pdeinv.runs.folder import RunFolder

    try:
        folder = RunFolder.reopen(path)
    except InputError as error:
        run = pdeinv.load(path)
        notice(f"{error} Only the report is written.")
        return run
    try:
        run = pdeinv.load(path)
        write_outputs(run, path)
    except StorageError as error:
        notice(str(error))
    finally:
        folder.release()
    return run


@command(
    _FOLDER,
    argument("--out", type=Path, required=True, metavar="FILE", help="a .tif or .npz file"),
    argument(
        "--field",
        action="append",
        metavar="NAME",
        help=".tif: an array of fields.xdmf, such as coefficient_mean; may be repeated",
    ),
    *MAP_GRID,
    argument("--grid", type=int, metavar="N", help=".npz: pixels along each axis (default 256)"),
)
def export(arguments: Namespace) -> None:
    """Write a run's fields as a GeoTIFF for a GIS, or as images in a NumPy file."""
    import numpy as np

    from pdeinv.report.geotiff import GEOTIFF
    from pdeinv.runs.folder import spare_inputs

    folder, out, grid = arguments.folder, arguments.out, arguments.grid
    options = {key: vars(arguments)[key] for key in ("field", "window", "cell_size", "crs")}
    if launched_rank() > 0:
        return
    if output_suffix(out, (".npz", ".zip", *GEOTIFF), lenient=True) in GEOTIFF:
        if grid is not None:
            raise InputError("--grid is for .npz files: give a GeoTIFF its --cell-size.")
        bands = pdeinv.load(folder).export(out, **options)
        lines = (f"  {n}. {name}: {text}" for n, (name, text) in enumerate(bands.items(), 1))
        print(f"Wrote {out}, with the bands", *lines, sep="\n")
        return
    if given := [key.replace("_", "-") for key, value in options.items() if value is not None]:
        raise InputError(f"--{given[0]} is for a GeoTIFF: name the file {out.with_suffix('.tif')}.")
    spare_inputs(folder, out)
    images: dict[str, Any] = pdeinv.images(pdeinv.load(folder), 256 if grid is None else grid)
    with writing(out), out.open("wb") as file:
        np.savez_compressed(file, **images)
