"""Compiling UFL forms, safely when other processes share the cache or have died in it."""

import fcntl
import os
import shlex
import shutil
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.parallel.backend import MPI, dolfinx
from pdeinv.parallel.failure import together


def compile_form(form: Any, comm: MPI.Intracomm) -> Any:
    """`dolfinx.fem.form`. Use this for every form."""
    return _compile(comm, lambda options: dolfinx.fem.form(form, jit_options=options))


def compile_expression(expression: Any, points: Array, comm: MPI.Intracomm) -> Any:
    """`dolfinx.fem.Expression`, at `points` of the reference cell."""
    return _compile(
        comm, lambda options: dolfinx.fem.Expression(expression, points, comm, jit_options=options)
    )


def _compile(comm: MPI.Intracomm, build: Callable[[dict[str, Any]], Any]) -> Any:
    # In a cache of our own every writer holds the lock, so whatever is unfinished is stale.
    cache = dolfinx.jit.get_options()["cache_dir"] / "pdeinv"
    with ExitStack() as lock:
        with together(comm):
            if comm.rank == 0:
                _claim(cache, lock)
        try:
            return build({"cache_dir": cache})
        except Exception:
            _require_compiler()
            raise


def _claim(cache: Path, lock: ExitStack) -> None:
    try:
        cache.mkdir(parents=True, exist_ok=True)
        handle = lock.enter_context((cache / "lock").open("w"))
    except OSError as error:
        raise InputError(
            f"Cannot write compiled forms to {cache} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a writable folder."
        ) from None
    with suppress(OSError):  # some cluster file systems have no locks
        fcntl.flock(handle, fcntl.LOCK_EX)
        names = {path.name for path in cache.iterdir()}
        for name in names:
            if name.endswith(".c") and f"{name}.cached" not in names:
                (cache / name).unlink()


def _require_compiler() -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        raise InputError(
            f"DOLFINx needs a C compiler to compile forms, and '{compiler}' was not found. "
            "Install one (on Debian: apt install gcc), or name it in the environment variable CC."
        ) from None
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise InputError(
            "Compiling forms needs Python's C headers (on Debian: apt install python3-dev)."
        ) from None
