"""The errors and the notices that come up while a problem's parts are built."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.parallel.backend import MPI
from pdeinv.problem.section import BadDataError


@contextmanager
def building(table: str, notes: list[str]) -> Iterator[None]:
    """Say which table an error comes from. Give notices on one rank, and add them to `notes`."""
    show = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if str(message) not in notes:  # a table is read for the mesh, and again for the model
            show(message, category, *place)  # which may be the `keep` of an outer step
        if category is PdeinvWarning and str(message) not in notes:
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = keep  # type: ignore[assignment]
        if MPI.COMM_WORLD.rank > 0:
            warnings.simplefilter("ignore", PdeinvWarning)
        try:
            yield
        except InputError as error:
            if not table or isinstance(error, BadDataError):
                raise
            raise InputError(f"{table}: {error}") from None
