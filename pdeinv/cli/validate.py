"""The command that cross-validates runs."""

import time
from argparse import Namespace
from pathlib import Path

import pdeinv
from pdeinv.cli.common import argument, command, say, table_and_picture
from pdeinv.core.errors import InputError
from pdeinv.parallel.failure import on_root


@command(
    argument("folders", nargs="+", type=Path, metavar="DIR", help="a run, or several to compare"),
    argument(
        "--by",
        metavar="GROUP",
        help="sensor, test, injection, datum or kind (default: injection for EIT, else sensor)",
    ),
    argument(
        "--refit",
        action="store_true",
        help="sample again without each group that is too informative for weighting the draws",
    ),
    argument("--max-seconds", type=float, metavar="S", help="stop refitting after about S seconds"),
    argument(
        "--out",
        type=Path,
        metavar="TABLE",
        help="write each datum's prediction and a .png beside it, or several runs' ranking",
    ),
    argument("--quiet", action="store_true", help="print no progress"),
)
def validate(arguments: Namespace) -> None:
    """Leave out each sensor, test or injection in turn, and predict it from the other data."""
    from pdeinv.analysis.answers import Sources
    from pdeinv.files.tables.writing import table_suffix, write_table
    from pdeinv.parallel.backend import MPI

    folders, out, seconds = arguments.folders, arguments.out, arguments.max_seconds
    if len({folder.resolve() for folder in folders}) < len(folders):
        raise InputError("The same run is given twice.")

    sources = [Sources(folder) for folder in folders]
    picture = out and on_root(MPI.COMM_WORLD, lambda: table_and_picture(out, sources))
    began, found = time.monotonic(), dict[str, pdeinv.Validation]()
    options = {"refit": arguments.refit, "progress": not arguments.quiet}
    for folder in folders:
        left = max(seconds - (time.monotonic() - began), 1e-9) if found and seconds else seconds
        found[str(folder)] = pdeinv.validate(folder, arguments.by, max_seconds=left, **options)
    result = pdeinv.compare(found) if len(found) > 1 else found[str(folders[0])]
    say(result)

    def write() -> str:
        if isinstance(result, pdeinv.Comparison):
            write_table(out, result.table, table_suffix(out))
            return f"Wrote {out}."
        result.write(out)
        result.plot(picture)
        return f"Wrote {out} and {picture}."

    if out is not None:
        say(on_root(MPI.COMM_WORLD, write))
