"""The exceptions and the warning that pdeinv raises on purpose."""

import contextlib
import difflib
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

# A warning points past these files, at the user's own line.
_OURS = (
    f"{Path(__file__).parent.parent}{os.sep}",
    *(module.__file__.removesuffix(".py") for module in (functools, contextlib) if module.__file__),
)

_RETRIES = 3


class PdeinvError(Exception):
    """A failure whose message says all that a user needs; shown without a traceback."""

    exit_status = 1


class InputError(PdeinvError, ValueError):
    """Bad input, or an installation that cannot work."""

    exit_status = 2


class NoDerivativeError(InputError):
    """A gradient was asked of a prior, model or likelihood that has none."""


class NoCoarseModelError(InputError):
    """Delayed acceptance was asked of a model that has no cheaper version."""


class OutsideMeshError(InputError):
    """A point lies outside the mesh; `index` counts from zero in the list of points."""

    index = 0


class SensorOutsideMeshError(OutsideMeshError):
    """That point is where a datum was measured, so `index` also finds the datum."""


class DamagedFileError(InputError):
    """A file of a run folder is missing, cut short or altered."""


class SolveError(PdeinvError):
    """A solve failed at one parameter value. Samplers count it and reject the proposal.

    Under MPI it must be raised on every rank of the chain.
    """


class StorageError(PdeinvError):
    """A run folder could not be written."""


class RunInterruptedError(PdeinvError):
    """A signal stopped the run after it had written a checkpoint."""


class PdeinvWarning(UserWarning):
    """Something was dropped or assumed, and the user should know."""


class ModelWarning(PdeinvWarning):
    """A doubt about the model, which `pdeinv check` and the verdict on a run repeat."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    names = list(known)
    spellings = str(name), str(name).lower()
    close = [match for text in spellings for match in difflib.get_close_matches(text, names, n=1)]
    hint = f" Did you mean '{close[0]}'?" if close else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {kind} '{name}'.{hint} {choices}")


def notice(message: str, kind: type[PdeinvWarning] = PdeinvWarning) -> None:
    """Tell the user that something was dropped or assumed."""
    warnings.warn(message, kind, stacklevel=2, skip_file_prefixes=_OURS)


def retried[T](work: Callable[[], T]) -> T:
    """For solves that have no proposal to reject, since a simulator may crash by chance."""
    for _ in range(_RETRIES):
        with contextlib.suppress(SolveError):
            return work()
    return work()


@contextlib.contextmanager
def writing(path: Path, kind: type[PdeinvError] = InputError) -> Iterator[None]:
    """Make the folder of a file that the user has named, and say why if it cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise kind(f"Cannot write {path}: {error.strerror}.") from None
