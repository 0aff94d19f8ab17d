"""run.json: a run's settings, package versions and inputs, under a checksum."""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

from pdeinv.core.atomic import as_json, write_json
from pdeinv.core.errors import DamagedFileError, InputError
from pdeinv.results.data import FORMAT_VERSION

_LIBRARIES = ("pdeinv", "dolfinx", "petsc4py", "mpi4py", "ufl", "basix", "numpy")


def new_record() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "versions": versions()}


def versions() -> dict[str, str]:
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {"python": sys.version.split()[0], **loaded}


def _checksum(record: dict[str, Any]) -> str:
    return hashlib.sha256(as_json(record, sort_keys=True).encode()).hexdigest()


def write_record(file: Path, record: dict[str, Any]) -> None:
    write_json(file, {**record, "sha256": _checksum(record)})


def parse_record(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(file.read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(f"{file} is damaged ({error}).") from None
    if newer:
        raise InputError(
            f"{file.parent} has format version {record['format_version']}, and this pdeinv reads "
            f"up to {FORMAT_VERSION}. Upgrade pdeinv."
        )
    if record.pop("sha256", None) != _checksum(record):
        raise DamagedFileError(
            f"{file} is damaged or has been edited. A run keeps its settings: put the file back."
        )
    return record
