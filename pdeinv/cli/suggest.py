"""The command that says where to measure next."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import QUIET, argument, command, overrides, say, table_and_picture
from pdeinv.parallel.failure import on_root


@command(
    argument("folder", type=Path, metavar="RUN", help="the run folder"),
    argument(
        "--candidates",
        required=True,
        metavar="TABLE",
        help="a table of x and y, and perhaps name, sd, test and time; for EIT, of the electrodes "
        """a and b. With options: '{ file = "sites.csv", decimal = "," }'""",
    ),
    argument(
        "--out",
        type=Path,
        required=True,
        metavar="TABLE",
        help="a .csv, .tsv, .xlsx, .npz or .mat file; the map goes beside it as a .png file",
    ),
    overrides("reduce the variance of this forecast, as for predict, and not of the field"),
    argument("--field", metavar="NAME", help="reduce the variance of this field alone"),
    argument("--count", type=int, default=3, metavar="N", help="how many to choose (default 3)"),
    argument(
        "--kind",
        metavar="NAME",
        help="the candidates are like the data of [more_data.NAME]; field: they measure the field",
    ),
    argument("--sd", type=float, help="the error of a reading (default: that of the run's data)"),
    argument("--draws", type=int, metavar="N", help="use at most N of the kept draws"),
    QUIET,
)
def suggest(arguments: Namespace) -> None:
    """Rate candidate sensors by the variance that they would remove, and choose the best few."""
    from pdeinv.analysis.answers import Sources
    from pdeinv.parallel.backend import MPI
    from pdeinv.problem.document import parse_override, parse_value
    from pdeinv.problem.tables import parse_table

    named, out, world = arguments.candidates, arguments.out, MPI.COMM_WORLD
    if named.startswith("{") and "=" in named:
        named = parse_value(named, "--candidates")
    file: Any = parse_table(named, Path, "candidates", "flag")
    picture = on_root(
        world, lambda: table_and_picture(out, [Sources(arguments.folder, [file.path])])
    )
    result = pdeinv.suggest(
        arguments.folder,
        file,
        forecast=dict(map(parse_override, arguments.set)) or None,
        progress=not arguments.quiet,
        **{key: vars(arguments)[key] for key in ("field", "count", "kind", "sd", "draws")},
    )

    def write() -> None:
        result.write(out)
        result.plot(picture)

    on_root(world, write)
    if not arguments.quiet:
        say(f"{result}\nWrote {out} and {picture}.")
