"""Compiling UFL forms and C, safely when other processes share the cache or have died in it."""

import ctypes
import fcntl
import hashlib
import os
import shlex
import shutil
import struct
import subprocess
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache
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


@lru_cache
def compile_library(source: Path) -> ctypes.CDLL | None:
    """A file of C as a library for this process, or None if the compiler cannot make it."""
    digest = hashlib.sha256(source.read_bytes() + os.uname().machine.encode()).hexdigest()

    def build(options: dict[str, Any]) -> ctypes.CDLL | None:
        library = options["cache_dir"] / f"{source.stem}_{digest[:16]}.so"
        with suppress(OSError, subprocess.CalledProcessError):
            if not (library.exists() and _is_whole(library)):
                own = library.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
                flags = ["-O3", "-ffp-contract=fast", "-shared", "-fPIC", "-o", str(own)]
                subprocess.run([*_compiler(), *flags, source], check=True, capture_output=True)
                own.replace(library)
            return ctypes.CDLL(str(library))
        return None

    return _compile(MPI.COMM_SELF, build)


def _compile(comm: MPI.Intracomm, build: Callable[[dict[str, Any]], Any]) -> Any:
    # In a cache of our own every writer holds the lock, so whatever is unfinished is stale.
    cache = dolfinx.jit.get_options()["cache_dir"] / "pdeinv"
    with ExitStack() as lock:
        with together(comm):
            if comm.rank == 0:
                _claim(cache, lock)
        try:
            return build({"cache_dir": cache})
        except Exception as error:
            _require_compiler()
            if isinstance(error, ImportError | TimeoutError):
                raise InputError(
                    f"A compiled form cannot be loaded: delete the folder {cache}. ({error})"
                ) from None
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
        names = set(os.listdir(cache))  # noqa: PTH208 (a Path for each takes longer than the load)
        for name in names:
            if name.endswith(".c") and f"{name}.cached" not in names:
                (cache / name).unlink()
    with suppress(OSError):
        _discard_damaged(cache)


@lru_cache  # once in a process is enough
def _discard_damaged(cache: Path) -> None:
    """Have forms compiled again that are marked as finished, but have since lost a part."""
    markers = list(cache.glob("*.c.cached"))  # first, since they are written last
    whole = {path.name.partition(".")[0] for path in cache.glob("*.so") if _is_whole(path)}
    for marker in markers:
        source = marker.with_suffix("")
        if source.stem not in whole or not source.exists():
            marker.unlink(missing_ok=True)
            source.unlink(missing_ok=True)


def _is_whole(library: Path) -> bool:
    """Loading a library that is cut short can kill the process, so it is measured first."""
    with library.open("rb") as file:
        header = file.read(64)
    if len(header) < 64 or not any(header):
        return False
    if not header.startswith(b"\x7fELF\x02"):
        return True
    start, width, count = struct.unpack_from("=Q10xHH", header, 40)  # of the table at its end
    return library.stat().st_size >= start + width * count


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def _require_compiler() -> None:
    compiler = _compiler()[0]
    if shutil.which(compiler) is None:
        raise InputError(
            f"DOLFINx needs a C compiler to compile forms, and '{compiler}' was not found. "
            "Install one (on Debian: apt install gcc), or name it in the environment variable CC."
        ) from None
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise InputError(
            "Compiling forms needs Python's C headers (on Debian: apt install python3-dev)."
        ) from None
