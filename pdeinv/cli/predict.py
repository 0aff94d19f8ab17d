"""The command that forecasts from a finished run."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import MAP_GRID, QUIET, argument, command, overrides, say
from pdeinv.core.errors import InputError
from pdeinv.files.suffixes import output_suffix
from pdeinv.parallel.failure import on_root


def _number_or_header(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@command(
    argument("folder", type=Path, metavar="DIR", help="the run folder"),
    overrides("change a key of [model], [data] or [more_data.NAME]; may be repeated"),
    argument(
        "--out",
        type=Path,
        required=True,
        metavar="TABLE",
        help="a .csv, .tsv, .xlsx, .npz or .mat file",
    ),
    argument(
        "--threshold",
        type=_number_or_header,
        metavar="LEVEL",
        help="add the chance of exceeding this number, or the data's column with this header",
    ),
    argument("--picture", type=Path, metavar="PNG", help="also draw the forecast, with any maps"),
    argument(
        "--map",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="also map the head or the drawdown, in a .tif or .xdmf file; may be repeated",
    ),
    argument(
        "--time",
        type=float,
        metavar="T",
        help="of the maps of pumping tests, in the model's unit (default: each test's last)",
    ),
    *MAP_GRID,
    argument("--kind", metavar="NAME", help="predict [more_data.NAME], and not [data]"),
    argument("--draws", type=int, metavar="N", help="use at most N of the kept draws"),
    QUIET,
)
def predict(arguments: Namespace) -> None:
    """Forecast from a finished run, for other sensors, times, rates, wells or boundary values."""
    from pdeinv.analysis.draws import opened
    from pdeinv.analysis.forecasts.predicting import predict_opened
    from pdeinv.problem.document import parse_override
    from pdeinv.problem.scenarios import as_scenario

    keys, run = dict(map(parse_override, arguments.set)), opened(arguments.folder)
    scenario = as_scenario(run, keys, arguments.kind)
    grid = {key: vars(arguments)[key] for key in ("window", "cell_size", "crs")}
    on_root(run._world, lambda: _check_outputs(arguments, run, scenario.inputs, grid))
    options = {key: vars(arguments)[key] for key in ("threshold", "time", "draws")}
    result = predict_opened(
        run, scenario, maps=bool(arguments.map), progress=not arguments.quiet, **options
    )

    def write() -> list[str]:
        lines = [str(result), f"Wrote {result.write(arguments.out)}."]
        for path in arguments.map:
            lines.append(f"Wrote {path}, with {', '.join(result.export(path, **grid))}.")
        if arguments.picture is not None:
            result.plot(arguments.picture)
            lines.append(f"Wrote {arguments.picture}.")
        return lines

    lines = on_root(run._world, write)
    if not arguments.quiet:
        say("\n".join(lines))


def _check_outputs(arguments: Namespace, run: Any, inputs: list[Path], grid: Any) -> None:
    """Before the solves, which may take long."""
    from pdeinv.analysis.answers import Sources
    from pdeinv.analysis.forecasts.result import MAPS
    from pdeinv.files.tables.writing import table_suffix
    from pdeinv.report.geotiff import GEOTIFF, check_map
    from pdeinv.report.style import PICTURES

    with warnings.catch_warnings(action="ignore", category=pdeinv.PdeinvWarning):  # told later
        table_suffix(arguments.out)
    pictures = [arguments.picture] * (arguments.picture is not None)
    for path in pictures:
        output_suffix(path, PICTURES)
    if {output_suffix(path, MAPS) for path in arguments.map} & {*GEOTIFF}:
        check_map(run.mesh, **grid)
    elif given := [key.replace("_", "-") for key, value in grid.items() if value is not None]:
        raise InputError(f"--{given[0]} is for a GeoTIFF: add --map FILE.tif.")
    if arguments.time is not None and not (arguments.map or pictures):
        raise InputError(
            "--time is that of the maps, so add --map FILE.tif. For a table at other times, list "
            "them in a file, and give it as --set data.file=FILE."
        )
    for path in [arguments.out, *pictures, *arguments.map]:
        Sources.of(run, inputs).admit(path)
